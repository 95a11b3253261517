"""One field for all flights, by least-squares collocation with parameters (Moritz 1980)."""
