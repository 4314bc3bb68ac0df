"""Finds the stored point that another processor has computed with other last digits."""

from collections.abc import Iterable

import numpy as np

from .run_record import Key, unpack

_TOLERANCE = 1e-9  # of a value, or of the range of its input if that is less: far under any difference's step


class NearPoints:
    def __init__(self, keys: Iterable[Key]) -> None:
        self._groups: dict[Key, list[Key]] = {}
        points = []
        for key in keys:
            self._groups.setdefault(_coarse(key), []).append(key)
            points.append(unpack(key[1]))
        self._ranges = np.ptp(points, axis=0) if points else 0.0

    def find(self, key: Key) -> Key:
        """The key itself, unless only a near one is stored."""
        if not self._groups or key in (group := self._groups.get(_coarse(key), [])):
            return key
        point = unpack(key[1])
        slack = _TOLERANCE * np.minimum(np.abs(point), self._ranges)
        return next((one for one in group if (np.abs(unpack(one[1]) - point) <= slack).all()), key)


def _coarse(key: Key) -> Key:
    """With about five digits, rounded so that a whole number lies in the middle of its cell."""
    return key[0], ((np.frombuffer(key[1], "<u8") + np.uint64(1 << 35)) >> np.uint64(36)).tobytes()
