"""Counts every way to fail once, from the levels' samples and from draws round the ways found.

A draw from the mixture of ways stands for a share of the probability, its weight. Where that is
small, and round a way that the levels missed, the draws count the failures. Everywhere else the
levels do. The two regions do not overlap and leave nothing out, so neither do the counts, however
the ways themselves overlap.
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from itertools import compress
from math import ceil, inf
from statistics import NormalDist, mean
from typing import NamedTuple

import numpy as np

from mpcrail.studies.intervals import Estimate, added, limited, of_repeats, of_weights
from mpcrail.studies.scouting import Scouts
from mpcrail.studies.space import Space
from mpcrail.studies.subset import FLOOR, Level, Repeat, Steps, Trial, ancestry_variance, together
from mpcrail.studies.ways import Mixture, Way, denoised
from plant.compiled import Floats

GUIDES = 3  # repeats that the survey learns from: all studies have them, so more keep its runs
NEGLIGIBLE = 0.01  # of the probability known so far: scouts stop where a tail holds less
FITTING_SHARE = 0.4  # of a survey's runs is kept from the scouts, to fit the mixture
FITTING_RUNS = 100  # in a round, for each way and for every ten inputs; more would add little
FITTING_ROUNDS = 6  # each moves a centre by a standard deviation or more, if it is that far off
HEAVIEST = 0.03  # of the probability is the most that a draw may stand for
SEEN = 0.3  # of what a way's draws show: levels that met less have missed it, and count for nothing
CHAIN_WORTH = 5  # the independent points that a repeat's last level is worth, roughly


class Survey(NamedTuple):
    """What was found at one value of the searched key."""

    value: float | None
    mixture: Mixture | None  # there is none if nothing failed
    probability: float  # a rough one
    thorough: bool


class Failure(NamedTuple):
    """A failing trial, the probability that it stands for, and the number of its nearest way."""

    trial: Trial
    weight: float
    way: int


class Count(NamedTuple):
    """The probability at one value, and the failures that make it up."""

    estimate: Estimate
    failures: list[Failure]
    met: dict[int, float]  # the probability that the levels alone found, by the number of the way


def _by_way(failures: Iterable[Failure]) -> defaultdict[int, float]:
    totals = defaultdict[int, float](float)
    for failure in failures:
        totals[failure.way] += failure.weight
    return totals


def _points(trials: Sequence[Trial], space: Space) -> Floats:
    return np.reshape([trial.normals for trial in trials], (-1, space.size))


def _trials(
    mixture: Mixture, rng: np.random.Generator, count: int, value: float | None
) -> list[Trial]:
    return [Trial(row, int(rng.integers(2**31)), value) for row in mixture.draw(rng, count)]


def survey(
    space: Space,
    repeats: Sequence[Repeat],
    rng: np.random.Generator,
    value: float | None,
    budget: int,
    target: float = inf,
) -> Steps[Survey]:
    """Find the ways to fail at a value, and fit a mixture to them, in about `budget` runs.

    The scouts go out until what lies beyond is negligible beside the probability and the `target`.
    """
    levels = [repeat.level_at(value) for repeat in repeats[:GUIDES]]
    rough, known = mean(level.probability for level in levels), []
    if met := [sample.trial for level in levels for sample in level.samples]:
        centre = denoised(_points(met, space).mean(axis=0), CHAIN_WORTH * GUIDES)
        known.append(Way(centre, {}, rough))
    reach = -NormalDist().inv_cdf(max(FLOOR, NEGLIGIBLE * min(rough, target) / space.size))
    scouts = Scouts(space, rng, value, reach, int((1 - FITTING_SHARE) * budget))
    if not (ways := (yield from scouts.search(known))):
        return Survey(value, None, 0.0, scouts.thorough)
    mixture, totals = Mixture(space, ways), []
    affordable = int((FITTING_SHARE * budget + max(0, scouts.left)) / FITTING_ROUNDS)
    for _ in range(FITTING_ROUNDS):
        count = min(affordable, ceil(FITTING_RUNS * (len(mixture.ways) + space.size / 10)))
        trials = _trials(mixture, rng, count, value)
        outcomes = yield trials
        points = _points(trials, space)
        totals.append(mixture.weights(points[[o.margin <= 0.0 for o in outcomes]]).sum() / count)
        mixture = mixture.fitted(points[[outcome.suspect for outcome in outcomes]], count)
    fitted = float(np.median(totals[FITTING_ROUNDS // 2 :]) or max(totals))
    return Survey(value, mixture, max(fitted, rough), scouts.thorough)


class Census:
    """The failures at a survey's value, which also give the probability at any larger one."""

    def __init__(
        self, space: Space, repeats: Sequence[Repeat], found: Survey, target: float = inf
    ) -> None:
        self._target = target
        self._space, self._repeats, self.survey = space, repeats, found
        self._drawn: list[Trial] = []  # the draws that failed
        self._draws, self._unfinished = 0, 0.0
        self._known: dict[tuple[bytes, int], tuple[float, float]] = {}  # fails up to, and safe from

    @property
    def unseen(self) -> float:
        """The probability of the draws that did not finish."""
        return self._unfinished / max(1, self._draws)

    def draw(self, rng: np.random.Generator, count: int) -> Steps[None]:
        """Add so many draws from the mixture."""
        if mixture := self.survey.mixture:
            trials = _trials(mixture, rng, count, self.survey.value)
            outcomes = yield trials
            failed = np.array([outcome.margin <= 0.0 for outcome in outcomes])
            lost = ~failed & [outcome.suspect for outcome in outcomes]
            self._drawn += [trials[row] for row in np.flatnonzero(failed)]
            self._unfinished += float(mixture.weights(_points(trials, self._space)[lost]).sum())
            self._draws += count

    def _weights(self, trials: Sequence[Trial]) -> Floats:
        """Return the probability that each trial would stand for as a draw."""
        if not (self.survey.mixture and self._draws):
            return np.full(len(trials), inf)
        return self.survey.mixture.weights(_points(trials, self._space)) / self._draws

    def _failing(self, trials: Sequence[Trial], value: float | None) -> Steps[list[bool]]:
        """Tell which failing trials still fail at a larger value, and run only those in doubt."""
        if value is None:
            return [True] * len(trials)
        keys, doubtful = [(trial.normals.tobytes(), trial.seed) for trial in trials], {}
        for key, trial in zip(keys, trials, strict=True):
            assert trial.value is not None
            fails, safe = self._known.get(key, (-inf, inf))
            self._known[key] = max(fails, trial.value), safe
            if self._known[key][0] < value < safe:
                doubtful[key] = trial._replace(value=value)
        outcomes = yield list(doubtful.values())
        for key, outcome in zip(doubtful, outcomes, strict=True):
            fails, safe = self._known[key]
            self._known[key] = (value, safe) if outcome.suspect else (fails, value)
        return [value <= self._known[key][0] for key in keys]

    def _nearest(self, trials: Sequence[Trial]) -> list[int]:
        mixture = self.survey.mixture
        return mixture.nearest(_points(trials, self._space)) if mixture else [0] * len(trials)

    def _failures(self, trials: Sequence[Trial], weights: Iterable[float]) -> list[Failure]:
        return list(map(Failure, trials, weights, self._nearest(trials)))

    def _failures_of(self, level: Level) -> list[Failure]:
        """Return a level's samples, each with its share of the mean of all the repeats."""
        weight = level.probability / max(1, len(level.samples)) / len(self._repeats)
        return self._failures(
            [sample.trial for sample in level.samples], [weight] * len(level.samples)
        )

    def count(self, value: float | None) -> Steps[Count]:
        """Count the failures at a value, which is not below the survey's."""
        still = yield from self._failing(self._drawn, value)
        trials = list(compress(self._drawn, still))
        drawn = self._failures(trials, self._weights(trials).tolist())
        levels = [repeat.level_at(value) for repeat in self._repeats]
        met = _by_way(failure for level in levels for failure in self._failures_of(level))
        shown = _by_way(drawn)
        missed = {way for way in shown if met[way] < SEEN * shown[way]}
        # The limit falls with the probability as the value rises, as far as the target needs.
        heaviest = HEAVIEST * min(self.survey.probability, max(self._target, sum(shown.values())))
        drawn = [each for each in drawn if each.weight <= heaviest or each.way in missed]
        levels = yield from together([self._left(each, value, heaviest, missed) for each in levels])
        weights, size = np.array([each.weight for each in drawn]), self._repeats[0].size
        found = added(
            of_weights(weights, float(weights.max(initial=heaviest))),
            of_repeats(
                [level.probability for level in levels],
                [ancestry_variance(level.samples, size) for level in levels if level.samples],
            ),
        )
        failures = drawn + [failure for level in levels for failure in self._failures_of(level)]
        return Count(limited(found, self._draws + size * len(levels)), failures, met)

    def _left(
        self, level: Level, value: float | None, heaviest: float, missed: set[int]
    ) -> Steps[Level]:
        """Return a level's failures at the value, in the region that the draws do not count."""
        trials = [sample.trial for sample in level.samples]
        placed = zip(self._weights(trials), self._nearest(trials), strict=True)
        level = level.part([weight > heaviest and way not in missed for weight, way in placed])
        return level.part((yield from self._failing([s.trial for s in level.samples], value)))
