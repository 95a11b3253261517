"""Processing of platform and absolute gravimeters and of altimeters, in SI units."""
