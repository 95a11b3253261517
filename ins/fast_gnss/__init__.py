"""GNSS faster than 1 Hz: filter once a second, on means of the fixes, and fill in between."""
