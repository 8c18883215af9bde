"""Learning parcels, and changing them. Start reading at ``fitting.fit``."""
