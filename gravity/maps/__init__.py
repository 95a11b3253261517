"""Anomalies, terrain, continuation and grids."""
