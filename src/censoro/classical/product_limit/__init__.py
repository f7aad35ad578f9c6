"""The estimators of right-censored data: Kaplan-Meier and Nelson-Aalen."""
