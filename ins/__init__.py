"""Alignment, mechanization, filter, smoother and the state store. Internal: use `gravins`."""

__all__: list[str] = []
