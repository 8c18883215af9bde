"""The machinery that runs the algorithms: compiling, threads, vectors and memory layout."""
