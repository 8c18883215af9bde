"""What only volumes need."""
