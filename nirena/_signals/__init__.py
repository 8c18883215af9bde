"""From parcels and runs to signals and connectomes. Start reading at ``extractor``."""
