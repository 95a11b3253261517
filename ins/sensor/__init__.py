"""Preprocessing of raw sensor data: sample clocks, screening, gap filling and calibration."""
