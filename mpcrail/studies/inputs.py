"""A study's random inputs: from independent numbers to the keys of one run."""

from math import erfc, sqrt
from statistics import NormalDist
from typing import Any

import numpy as np

from mpcrail.errors import InputError, unknown, within
from mpcrail.scenario.scenario import Scenario
from mpcrail.scenario.train import NOISES
from mpcrail.studies.design import Design
from mpcrail.studies.distributions import TAIL
from mpcrail.studies.paths import changed, spelt_out
from mpcrail.studies.space import Space, cells_of
from plant.compiled import Floats

MOST_CORRELATED = 2000


def quantiles_of(normals: Floats) -> list[float]:
    return [erfc(-score / sqrt(2)) / 2 for score in normals.tolist()]


class Inputs:
    """Each has a path. A key of `sample` with `each` has one for every place of its `*`."""

    def __init__(self, design: Design) -> None:
        self._design, self.paths = design, list[str]()
        self.groups: dict[str, range] = {}
        for key, spread in design.sample.items():
            with within("sample"):
                if spread.each and "*" not in key.split("."):
                    raise InputError(f"{key}: each needs a * in the path; remove it")
                own = spelt_out(design.scenario, key) if spread.each else [key]
            self.groups[key] = range(len(self.paths), len(self.paths) + len(own))
            self.paths += own
        self._spreads = [design.sample[key] for key, rows in self.groups.items() for _ in rows]
        with within("correlations"):
            self._tied, self._factor = self._copula()

    def _copula(self) -> tuple[list[int], Floats]:
        """The inputs that are correlated, and the Cholesky factor of their normal scores."""
        named = {path: range(row, row + 1) for row, path in enumerate(self.paths)} | self.groups
        for name in (
            name for *pair, _ in self._design.correlations for name in pair if name not in named
        ):
            raise unknown("sampled key", name, named)
        tied = sorted(
            {row for *pair, _ in self._design.correlations for name in pair for row in named[name]}
        )
        if len(tied) > MOST_CORRELATED:
            raise InputError(f"more than the limit of {MOST_CORRELATED} inputs; correlate fewer")
        matrix = np.eye(len(tied))
        for one, other, rho in self._design.correlations:
            if one == other and len(named[one]) == 1:
                raise InputError(f"{one} is paired with itself; that needs each")
            rows, columns = (np.searchsorted(tied, named[name]) for name in (one, other))
            if one == other or len(rows) != len(columns):  # else each train's two are paired
                rows = rows[:, None]
            matrix[rows, columns] = matrix[columns, rows] = rho
        np.fill_diagonal(matrix, 1.0)
        try:
            return tied, np.linalg.cholesky(matrix).astype(float)
        except np.linalg.LinAlgError:
            raise InputError("they contradict each other; make them weaker") from None

    def space(self) -> Space:
        """Return the inputs as normal scores, for a search that puts them where it wants."""
        cells = {
            row: cells_of(spread.weights or [1.0] * len(spread.choice))
            for row, spread in enumerate(self._spreads)
            if spread.choice
        }
        return Space(len(self.paths), cells, self._tied, self._factor)

    def draw(self, draw: int) -> tuple[int, Any]:
        """A draw's seed and quantiles. Every point gets the same ones, so points compare fairly."""
        rng = np.random.default_rng([self._design.seed, draw])
        return int(rng.integers(2**31)), rng.random(len(self.paths))

    def changes(self, seed: int, quantiles: Any) -> dict[str, Any]:
        shares = [float(quantile) for quantile in quantiles]
        if self._tied:
            scores = [
                NormalDist().inv_cdf(min(max(shares[row], TAIL), 1 - TAIL)) for row in self._tied
            ]
            for row, share in zip(self._tied, quantiles_of(self._factor @ scores), strict=True):
                shares[row] = share
        drawn = zip(self.paths, self._spreads, shares, strict=True)
        return {path: spread.at(share) for path, spread, share in drawn} | {"seed": seed}

    def seeded_noise(self) -> list[str]:
        """The keys that make a run depend on its seed, at the ends of the ranges."""
        found: set[str] = set()
        for _, changes in self._design.trials():
            case = Scenario.model_validate(changed(self._design.scenario, changes))
            found.update(
                key for key in NOISES for train in case.trains if getattr(train.actual, key)
            )
            found.update(["gust_kmh"] * bool(case.wind.gust_kmh))
            found.update(
                "the random driver"
                for t in case.trains
                if t.controller in ("random", {"name": "random"})
            )
        return sorted(found)
