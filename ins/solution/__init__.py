"""The final pass of the filter and smoother, and the state store that it fills."""
