"""Cleaning along time: which volumes count, and what is removed from them."""
