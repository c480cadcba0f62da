"""Ways to fail, as a mixture that draws many of its runs where the failures are likeliest.

Each way is the inputs' own distribution, moved to its centre. The mixture is fitted to the failures
that it draws, by expectation and maximisation with importance weights.
"""

from collections.abc import Sequence
from math import prod, sqrt
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from mpcrail.studies.distributions import TAIL
from mpcrail.studies.space import Cell, Pins, Space
from plant.compiled import Floats

EVEN_SHARE = 0.4  # of the draws is split evenly, so that a way that was underrated can show it
FEWEST_TO_MOVE = 12  # effective failures; the mean of fewer is mostly noise
SIGNIFICANT = 3.0  # standard errors, beyond which a centre's score is taken as it is
SAME_WAY = 1.0  # centres nearer than a standard deviation draw much the same runs
SOFTENING = 0.8  # the power to which uneven weights are raised, again and again
OWN_FAILURE = 0.1  # of the largest: a way with less responsibility for a failure ignores it


class Way(NamedTuple):
    """A way to fail. It holds the choices in `cells` at one value each."""

    centre: Floats  # in independent normal scores, with the held choices' scores at 0
    cells: dict[int, Cell]
    probability: float  # a rough one, which only shares out the draws


def way_at(space: Space, pins: Pins) -> Way:
    """Return the way whose likeliest failure has these pins."""
    cells = {row: space.cell(row, score) for row, score in pins.items() if row in space.cells}
    centre = space.moved(space.moved(np.zeros(space.size), pins), dict.fromkeys(cells, 0.0))
    tail = max(TAIL, NormalDist().cdf(-float(np.linalg.norm(centre))))
    return Way(centre, cells, tail * prod(cell.probability for cell in cells.values()))


def denoised(mean: Floats, count: float) -> Floats:
    """Return the mean of `count` normal points, less the noise of the inputs that do not matter.

    The scores that are not significant shrink together, by James and Stein's factor.
    """
    doubtful = np.abs(mean) * sqrt(count) < SIGNIFICANT
    noise, seen = doubtful.sum() / count, float(mean[doubtful] @ mean[doubtful])
    return np.where(doubtful, mean * (1 - noise / seen if seen > noise else 0.0), mean)


def _effective(weights: Floats) -> float:
    return float(weights.sum() ** 2 / (weights @ weights))


def _distinct(ways: Sequence[Way]) -> list[Way]:
    """Merge each way into a likelier one that lies close to it."""
    kept: list[Way] = []
    for way in sorted(ways, key=lambda each: -each.probability):
        for place, other in enumerate(kept):
            if way.cells == other.cells and np.linalg.norm(way.centre - other.centre) < SAME_WAY:
                kept[place] = other._replace(probability=other.probability + way.probability)
                break
        else:
            kept.append(way)
    return kept


class Mixture:
    """A distribution to draw trials from, with a part for each of one or more ways."""

    def __init__(self, space: Space, ways: Sequence[Way]) -> None:
        self._space, self.ways = space, _distinct(ways)
        rough = np.array([way.probability for way in self.ways]) + TAIL**2
        self._shares = EVEN_SHARE / len(rough) + (1 - EVEN_SHARE) * rough / rough.sum()

    def draw(self, rng: np.random.Generator, count: int) -> Floats:
        """Return so many independent points, one to a row."""
        points = rng.standard_normal((count, self._space.size))
        for row, number in enumerate(rng.choice(len(self.ways), count, p=self._shares)):
            way = self.ways[number]
            pins = {
                held: NormalDist().inv_cdf(min(max(rng.uniform(*cell), TAIL), 1 - TAIL))
                for held, cell in way.cells.items()
            }
            points[row] = self._space.moved(points[row] + way.centre, pins)
        return points

    def _densities(self, points: Floats) -> Floats:
        """Return each way's part of the density, over the inputs' own, with a row for a point."""
        from scipy.special import ndtr

        scores, parts = self._space.scores(points), []
        for way in self.ways:
            exponent = points @ way.centre - way.centre @ way.centre / 2
            for row, cell in way.cells.items():
                quantiles = ndtr(scores[:, row])
                inside = (cell.low <= quantiles) & (quantiles <= cell.high)
                exponent += np.where(inside, -np.log(cell.probability), -np.inf)
            if len(way.cells) > 1:  # held choices are drawn as if they were independent
                exponent -= self._space.log_dependence(list(way.cells), scores)
            parts.append(exponent)
        with np.errstate(over="ignore"):
            return np.asarray(np.exp(np.transpose(parts)) * self._shares)

    def weights(self, points: Floats) -> Floats:
        """Return how much likelier each point is among the inputs than in the mixture."""
        with np.errstate(divide="ignore", over="ignore"):
            return np.asarray(1 / self._densities(points).sum(axis=1))

    def nearest(self, points: Floats) -> list[int]:
        """Return for each point the number of the way that is likeliest to draw it."""
        return [int(number) for number in self._densities(points).argmax(axis=1)]

    def fitted(self, failures: Floats, draws: int) -> "Mixture":
        """Return a mixture that is closer to the failures among so many draws of this one."""
        parts = self._densities(failures)
        total, largest = parts.sum(axis=1), parts.max(axis=1)
        ways = []
        for way, part in zip(self.ways, parts.T, strict=True):
            weights = part / total / total
            own = part >= OWN_FAILURE * largest
            centre = self._centre(way, failures[own], weights[own])
            ways.append(Way(centre, way.cells, float(weights.sum()) / draws))
        return Mixture(self._space, ways)

    def _centre(self, way: Way, failures: Floats, weights: Floats) -> Floats:
        """Return the failures' mean. Far from it a few outweigh the rest, so go part of the way."""
        if np.count_nonzero(weights) <= FEWEST_TO_MOVE:
            return way.centre
        weights = weights / weights.max()
        while _effective(weights) < FEWEST_TO_MOVE:
            weights = weights**SOFTENING
        mean = denoised(weights @ failures / weights.sum(), _effective(weights))
        return self._space.moved(mean, dict.fromkeys(way.cells, 0.0))
