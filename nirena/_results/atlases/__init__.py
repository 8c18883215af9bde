"""Anybody's atlas: its labels, and the names, colours and networks in its table."""
