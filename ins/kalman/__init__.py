"""The error-state filter and smoother."""
