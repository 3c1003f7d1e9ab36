"""Bandwidth selectors. All are deterministic, and follow a change of units."""
