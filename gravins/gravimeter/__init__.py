"""Apply a job's gravimeter keys and files through `gravity.gravimeter`, and word its warnings."""
