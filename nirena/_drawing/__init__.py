"""Pictures, for the reports and for ``nirena.plotting``."""
