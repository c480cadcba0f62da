"""The inputs as normal scores: where each can be put, and the likeliest point that puts it there.

A trial is a point of independent normal scores. An input's own score is one of those, or a mixture
of them if it is correlated. A `choice` has no order, so it has cells in the place of tails.
"""

from collections.abc import Sequence
from itertools import accumulate, pairwise
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from plant.compiled import Floats

SMALLEST_CELL = 1e-13  # a quantile near 1 cannot resolve a value that is less likely than this
Pins = dict[int, float]  # the scores of some inputs, by their numbers


class Cell(NamedTuple):
    """The quantiles that give one value of a choice."""

    low: float
    high: float

    @property
    def probability(self) -> float:
        """The probability of the value."""
        return self.high - self.low

    @property
    def score(self) -> float:
        """The normal score of the cell's middle."""
        return NormalDist().inv_cdf((self.low + self.high) / 2)


def cells_of(weights: Sequence[float]) -> list[Cell]:
    """Return the cells of a choice with these weights, the likeliest first."""
    edges = [0.0, *(total / sum(weights) for total in accumulate(weights[:-1])), 1.0]
    cells = [Cell(*ends) for ends in pairwise(edges) if ends[1] - ends[0] > SMALLEST_CELL]
    return sorted(cells, key=lambda cell: -cell.probability)


class Space:
    """`cells` has those of each choice, and `factor` gives the scores of the `tied` inputs."""

    def __init__(
        self, size: int, cells: dict[int, list[Cell]], tied: list[int], factor: Floats
    ) -> None:
        self.size, self.cells = size, cells
        self._tied, self._factor = tied, factor
        # The median of a choice may be a rare value, so such a choice rests at its likeliest.
        self._rest = {
            row: own[0].score for row, own in cells.items() if not own[0].low < 0.5 < own[0].high
        }

    def scores(self, normals: Floats) -> Floats:
        """Return the inputs' own scores at a point, or at each row of points."""
        scores = normals.copy()
        scores[..., self._tied] = normals[..., self._tied] @ self._factor.T
        return scores

    def cell(self, row: int, score: float) -> Cell:
        """Return the cell of a choice in which the score lies."""
        quantile = NormalDist().cdf(score)
        return min(self.cells[row], key=lambda cell: max(cell.low - quantile, quantile - cell.high))

    def moved(self, normals: Floats, pins: Pins) -> Floats:
        """Return the point nearest to `normals` at which the pinned inputs have their scores."""
        point = normals.copy()
        point[list(pins)] = list(pins.values())
        if places := [place for place, row in enumerate(self._tied) if row in pins]:
            rows, start = self._factor[places], normals[self._tied]
            wanted = np.array([pins[self._tied[place]] for place in places])
            point[self._tied] = start + np.linalg.lstsq(rows, wanted - rows @ start)[0]
        return point

    def point(self, pins: Pins) -> Floats:
        """Return the likeliest point with these pins, at which every other input is ordinary."""
        return self.moved(np.zeros(self.size), self._rest | pins)

    def log_dependence(self, rows: list[int], scores: Floats) -> Floats:
        """Return the log density of these inputs' copula, for each row of all the scores."""
        places = [place for place, row in enumerate(self._tied) if row in rows]
        own = scores[:, [self._tied[place] for place in places]]
        correlation = self._factor[places] @ self._factor[places].T
        excess = np.linalg.inv(correlation) - np.eye(len(places))
        return np.asarray(-(np.linalg.slogdet(correlation)[1] + (own @ excess * own).sum(1)) / 2)
