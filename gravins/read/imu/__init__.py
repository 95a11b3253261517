"""Read IMU files, repair their samples and apply calibrations."""
