"""Bayesian nonparametric survival curves from censored and truncated data."""
