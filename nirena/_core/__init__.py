"""The algorithms, on arrays and graphs. Nothing here knows of images or estimators."""
