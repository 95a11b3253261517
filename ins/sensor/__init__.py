"""What is done to the IMU's data before navigation: gap filling and known calibrations."""
