"""From images and targets to the samples that a decoder learns from."""
