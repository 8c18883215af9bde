"""What an output folder knows of how its files were made."""
