"""The public functions and classes, and the work behind each command."""
