"""The measurement interface, and one module for each aiding source."""
