"""Convert timestamps in any format to GPS seconds."""
