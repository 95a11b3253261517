"""The built-in aiding sources, one module each, and their assignment to the filter's epochs."""
