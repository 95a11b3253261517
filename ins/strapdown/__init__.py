"""From IMU samples to increments on the filter's epochs, and the equations of motion."""
