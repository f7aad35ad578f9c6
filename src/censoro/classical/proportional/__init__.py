"""Regression with a nonparametric baseline: proportional hazards and proportional odds."""
