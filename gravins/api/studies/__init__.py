"""Studies of many runs: Monte Carlo simulation and parameter sweeps, and their workers."""
