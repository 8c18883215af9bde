"""Scores of parcels on runs, and on people that they were not learned from."""
