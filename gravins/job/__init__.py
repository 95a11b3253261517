"""The job file: its keys, and what they mean to the engine."""
