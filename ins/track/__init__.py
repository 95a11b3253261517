"""Navigation from positions alone, for a gravimeter that travels without an IMU."""
