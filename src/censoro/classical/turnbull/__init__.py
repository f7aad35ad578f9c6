"""Turnbull's estimator, for any mix of rows under late entry."""
