"""Standard errors, empirical likelihood and resampling."""
