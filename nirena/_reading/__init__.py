"""From what a user passes to masked, cleaned signals, one run at a time."""
