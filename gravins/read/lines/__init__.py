"""Tables of survey lines, and flight plans."""
