"""Each subject's files: plan them, read the runs, and write them."""
