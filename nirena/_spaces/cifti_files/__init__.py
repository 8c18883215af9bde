"""The parts of CIFTI-2 files that we read and write ourselves."""
