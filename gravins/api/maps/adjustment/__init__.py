"""The adjust command: one field for all flights."""
