"""From RINEX files to positions and accelerations."""
