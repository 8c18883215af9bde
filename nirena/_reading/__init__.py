"""From what a user passes to open runs, and from a run to masked blocks."""
