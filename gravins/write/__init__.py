"""Result tables in users' units, and their file formats."""
