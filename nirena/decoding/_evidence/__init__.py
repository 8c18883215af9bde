"""What a paper needs of a decoder: patterns, a p-value, pictures and Methods."""
