"""Quantile regression for censored and truncated responses."""
