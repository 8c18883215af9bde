"""The group's files and ``load_study``, from the subjects' files. No series is read."""
