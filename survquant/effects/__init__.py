"""Comparisons, standardisation, tests of terms, checks and scoring, each written once."""
