"""The steps that every estimator and command takes. Start reading at ``fitting.fit``."""
