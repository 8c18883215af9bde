"""Parcels once they are known, and the files that hold them."""
