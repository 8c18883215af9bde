"""From images to arrays and back, for any space."""
