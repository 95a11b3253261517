"""Readers of RINEX observations and navigation messages."""
