"""Earth, frames, time, sensors and the filter's equations. Internal: use `gravins`.

Conventions of the whole engine
-------------------------------
Units are SI, angles are radians, and time is GPS seconds since the start of the job's week.

=====  ==========================================================================
frame  axes
=====  ==========================================================================
``e``  Earth-centred, Earth-fixed
``n``  local north, east, down, along the normal of the ellipsoid
``w``  wander: ``n`` rotated about down so that it has no vertical transport rate
``b``  body: forward, right, down
=====  ==========================================================================

``vec_a`` is a vector resolved in frame ``a``; ``mat_ab`` transforms ``vec_b`` to ``vec_a``.
Attitude is kept as the rotation vector of ``mat_eb``. Its error ``phi`` is a small rotation in
the Earth frame: ``true mat_eb = exp(phi) @ estimated mat_eb``.
"""

__all__: list[str] = []
