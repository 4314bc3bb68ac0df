"""Differences and margins that survive a rounded or rough output (theory/outputs, "Differences")."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..bridge.arrays import Array, Generator
from ..events.rounding import find_rounding
from ..events.texture import Texture, given_noise
from .source import Source

# A parameter's step starts at the first part of its value, grows by this factor at most so many times, and is
# at most the last part: the bias of a central difference, against its noise.
_FIRST_STEP, _GROWTH, TRIES, _LONGEST_STEP = 1e-3, 4, 4, 0.1
_SHORTEST_MOVE, _LONGEST_MOVE = 0.01, 1.0  # of an input, in its standard deviations
_DITHER = 0.4  # steps vary by this part, or points on one edge of a cell would all round alike
GOLDEN = (5**0.5 - 1) / 2  # its multiples spread evenly over (0, 1)


@dataclass
class Grain:
    """By condition: the least ``rises`` of a margin that a difference needs, and its typical ``slopes``."""

    texture: Texture
    rises: Array
    slopes: Array
    _count: int = 0

    @classmethod
    def of(cls, source: Source, noise: Array | None) -> "Grain | None":
        """None for a smooth model. A plain sample is searched for a grid here."""
        problem, texture, outputs = source.problem, source.texture, source.first_outputs
        if outputs is None or not len(
            outputs := outputs[~np.isnan(outputs[:, problem.used_columns]).any(axis=1)]
        ):
            return None
        if source.space is None:
            for index, condition in enumerate(problem.conditions):
                texture.note(index, find_rounding(condition, condition.compared(outputs)))
        texture = replace(texture, given={**texture.given, **given_noise(problem, noise)})
        rises = np.array([texture.least_rise(index) for index in range(len(problem.conditions))])
        low, high = np.quantile(problem.margins(outputs), [0.16, 0.84], axis=0)
        return cls(texture, rises, np.maximum((high - low) / 2, 1e-300)) if rises.any() else None

    def dithers(self, count: int) -> Array:
        """Factors around 1, evenly spread."""
        self._count += count
        return 1 + _DITHER * (2 * (np.arange(self._count - count, self._count) * GOLDEN % 1) - 1)

    def moves(self, conditions: Array, inputs: int = 1, slopes: Array | None = None) -> Array:
        """For each point, the half-step of a central difference in standard deviations of the inputs."""
        moves = (
            self.rises[conditions]
            / (self.slopes[conditions] if slopes is None else slopes)
            * np.sqrt(inputs)
            / 2
        )
        return moves.clip(_SHORTEST_MOVE, _LONGEST_MOVE) * self.dithers(len(conditions))

    def relative_step(self, rise: Callable[[float], float], condition: int) -> float:
        """The half-step for a parameter, from the ``rise`` of one margin over trial steps."""
        wanted, step = self.rises[condition], _FIRST_STEP
        for step in _FIRST_STEP * _GROWTH ** np.arange(TRIES):
            if (found := abs(rise(step))) > wanted / 2:
                return float(min(step * wanted / found, _LONGEST_STEP)) or _FIRST_STEP
        return _LONGEST_STEP

    def spread_over_cells(self, index: int, margins: Array, weights: Array, rng: Generator) -> Array:
        """Draw each margin within its cell, from the exponential density that the nearest cells show."""
        if (rounding := self.texture.roundings.get(index)) is None:
            return margins
        low, high = rounding.cells(margins)
        reach = max(self.texture.step(index), float(np.median(np.abs(margins))) / 4, 1e-300)
        sides = [(margins * way > 0) & (margins * way < reach) & (weights > 0) for way in (1, -1)]
        rate = 0.0
        if all(side.any() for side in sides):
            masses = [weights[side].sum() / (high[side].max() - low[side].min()) for side in sides]
            rate = np.log(masses[0] / masses[1]) / (high[sides[0]].max() - low[sides[1]].min()) * 2
        tilts, draws = np.clip(rate * (high - low), -30, 30) + 1e-12, rng.random(len(margins))
        return low + (high - low) * np.log1p(draws * np.expm1(tilts)) / tilts
