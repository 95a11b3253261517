"""The mechanization, the Jacobians and the filter on plain arrays. Use `gravins.engine`."""
