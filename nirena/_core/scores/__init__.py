"""How good a partition is, on arrays."""
