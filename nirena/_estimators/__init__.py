"""The scikit-learn faces of the pipeline, and their pickles."""
