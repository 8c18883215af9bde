"""The scikit-learn estimators, and their pickles."""
