"""Gravity methods, filters, ties and survey quality. Internal: use `gravins`."""

__all__: list[str] = []
