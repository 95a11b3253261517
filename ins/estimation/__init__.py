"""Estimation of the stochastic models from the data."""
