"""Where a fit looks, with a file for each kind of mask. Start reading at ``choosing``."""
