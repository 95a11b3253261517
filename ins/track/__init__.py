"""Navigation from GNSS positions alone, for a gravimeter that is operated without an IMU."""
