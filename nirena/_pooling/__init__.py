"""From many runs to one matrix, within a memory budget."""
