"""Refusals and warnings."""
