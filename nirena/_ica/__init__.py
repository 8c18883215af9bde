"""Spatial ICA and dual regression, with their files and report. Start reading at ``fitting``."""
