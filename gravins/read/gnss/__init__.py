"""GNSS input: position files and RINEX observations."""
