"""Survey lines that keep their meaning, and what is done to them short of a map."""
