"""Synthetic trajectories, fields and sensors. Internal: use `gravins`."""

__all__: list[str] = []
