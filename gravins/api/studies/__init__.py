"""Many runs at once: Monte Carlo, sweeps against the truth, and campaigns."""
