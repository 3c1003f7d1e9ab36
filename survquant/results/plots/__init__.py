"""The plots. matplotlib is imported on first use."""
