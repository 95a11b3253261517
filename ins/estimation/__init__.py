"""Noise models from the data."""
