"""The refined method. Start reading at ``method``."""
