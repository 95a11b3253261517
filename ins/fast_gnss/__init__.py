"""High-rate GNSS: filter normal points at 1 Hz, and interpolate with the IMU in between."""
