"""The result files and their tables."""
