"""IMU files: their formats, their repair and their calibration."""
