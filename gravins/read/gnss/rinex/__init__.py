"""Open the RINEX files of a job, and obtain positions and accelerations from `gnss`."""
