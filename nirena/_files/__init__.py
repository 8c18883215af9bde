"""Bytes and text on disk. Knows nothing of images."""
