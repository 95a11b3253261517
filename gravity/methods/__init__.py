"""The gravity methods, and what they share."""
