"""Sensor calibrations: how they are made, stored and applied."""
