"""Finding the runs of a study, with a file for each pipeline's layout. No image is opened."""
