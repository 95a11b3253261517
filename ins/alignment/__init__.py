"""What must be found before the filter can run: start, rest, clock, ties and priors."""
