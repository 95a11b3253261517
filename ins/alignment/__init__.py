"""Initialization of the filter: alignment, the first pass and the IMU's clock error."""
