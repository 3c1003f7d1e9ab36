"""Fitted models: frozen records of arrays that can be evaluated, refitted and questioned."""
