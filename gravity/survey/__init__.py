"""Survey lines: quality control, crossovers, levelling and repeat lines."""
