"""Increasing maps of the margin that keep its sign, so that a skewed model can look Gaussian."""

from dataclasses import dataclass

import numpy as np

from .._arrays import Array
from .._persistence import Stored


@dataclass(frozen=True)
class Warp(Stored):
    """The identity, asinh(g/knee) or log(1 + g/knee), scaled to have slope ``1/unit`` at 0.

    A negative knee mirrors the logarithm, for a margin that is bounded above.
    """

    kind: str = "identity"
    knee: float = 1.0
    unit: float = 1.0

    def __call__(self, margin: Array) -> Array:
        if self.kind == "identity":
            return margin / self.unit
        bend = np.arcsinh if self.kind == "asinh" else np.log1p
        return bend(margin / self.knee) * (self.knee / self.unit)

    def inverse(self, value: Array) -> Array:
        if self.kind == "identity":
            return value * self.unit
        unbend = np.sinh if self.kind == "asinh" else np.expm1
        return self.knee * unbend(np.clip(value * (self.unit / self.knee), -300, 300))

    def log_slope(self, margin: Array) -> Array:
        if self.kind == "identity":
            return np.full(len(margin), -np.log(self.unit))
        ratio = margin / self.knee
        return -np.log(self.unit) - np.log(np.hypot(1, ratio) if self.kind == "asinh" else 1 + ratio)


def _normalised(kind: str, knee: float, margins: Array) -> Warp:
    values = Warp(kind, knee)(margins)
    size = np.abs(values).max()
    spread = size * (values / size).std() if size > 1e-290 else 0.0
    return Warp(kind, knee, float(spread if spread > 1e-12 * size else size if size > 1e-290 else 1.0))


def candidate_warps(margins: Array, allowed: bool = True) -> list[Warp]:
    """The identity first, then warps that suit the range of the margins; all give them unit spread.

    Margins with many ties get none: the likelihood would reward stretching the gap around a tie.
    """
    shapes = [("identity", 1.0)]
    if allowed and len(np.unique(margins)) > 0.8 * len(margins) > 6:
        typical = float(np.quantile(np.abs(margins), 0.7))
        low, high = min(margins.min(), 0.0), max(margins.max(), 0.0)
        shapes += [("asinh", typical * factor) for factor in (3.0, 1.0, 0.3, 0.1, 0.01)]
        for gap in typical * np.geomspace(0.02, 10, 16):
            shapes += [("log", gap - low), ("log", -gap - high)]
    return [_normalised(kind, knee, margins) for kind, knee in shapes]
