"""RINEX, orbits, positions and carrier-phase accelerations. Internal: use `gravins`.

Positions are Earth-centred and Earth-fixed (ECEF), in m.
Times are GPS seconds since the start of a given week. Satellites are named as in RINEX 3: "G05".
"""

__all__: list[str] = []
