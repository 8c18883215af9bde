"""What only surfaces need: meshes, and their file formats."""
