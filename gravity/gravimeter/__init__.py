"""Platform and absolute gravimeters, and altimeters."""
