"""Files of GNSS positions."""
