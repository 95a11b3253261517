"""Lines, their quality, and what their crossings and repeats show."""
