"""The estimators of a censored origin and its duration."""
