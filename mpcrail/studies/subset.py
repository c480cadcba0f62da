"""Subset simulation (Au and Beck, "Estimation of small failure probabilities in high dimensions by
subset simulation"), in the space of independent normal scores.

A small probability is a product of larger ones. Each level keeps the tenth of its samples that is
nearest to failing, and Markov chains fill it up again without leaving that subset. A `Repeat` is
one such estimate. It runs nothing: it yields the trials that it wants, and is sent their outcomes.
"""

from collections.abc import Generator, Sequence
from math import exp, inf, log, sqrt
from typing import Any, NamedTuple, TypeVar

import numpy as np

from plant.compiled import Floats

SHARE = 0.1  # of a level that is kept
ACCEPTANCE = 0.4  # that the proposals' spread is tuned to
SLIVER = 1e-3  # of the way still to go: a subset whose margins lie this close is flat
FLOOR = 1e-12  # below this probability, a search for the event ends
T = TypeVar("T")


class Trial(NamedTuple):
    normals: Floats
    seed: int
    value: float | None  # of the searched key


class Outcome(NamedTuple):
    run: int
    margin: float  # at or below 0, it has failed
    finished: bool

    @property
    def suspect(self) -> bool:
        """Whether the run failed, or did not finish and so may have."""
        return self.margin <= 0.0 or not self.finished


class Sample(NamedTuple):
    trial: Trial
    outcome: Outcome
    ancestor: int  # among the first level's


class Level(NamedTuple):
    """Samples of the event, or of a part of it, and the probability that they stand for."""

    samples: list[Sample]
    probability: float

    def part(self, kept: Sequence[bool]) -> "Level":
        """Return the part that has only the samples which are marked."""
        samples = [sample for sample, keep in zip(self.samples, kept, strict=True) if keep]
        return Level(samples, self.probability * len(samples) / max(1, len(self.samples)))


Steps = Generator[list[Trial], list[Outcome], T]


def together(searches: Sequence[Steps[T]]) -> Steps[list[T]]:
    """Return their answers. The trials of all are run together, which keeps many workers busy."""
    answers: dict[int, T] = {}
    outcomes: dict[int, Any] = dict.fromkeys(range(len(searches)))
    while outcomes:
        wanted = {}
        for number, given in outcomes.items():
            try:
                wanted[number] = searches[number].send(given)
            except StopIteration as stop:
                answers[number] = stop.value
        every = [trial for trials in wanted.values() for trial in trials]
        done = iter((yield every) if every else ())
        outcomes = {number: [next(done) for _ in trials] for number, trials in wanted.items()}
    return [answers[number] for number in range(len(searches))]


def ancestry_variance(samples: list[Sample], size: int) -> float:
    """Return their probability's relative variance, by how few first samples they descend from.

    After Chan and Lai, "A general theory of particle filters in hidden Markov models".
    """
    shares = np.bincount([sample.ancestor for sample in samples]) / len(samples)
    return max(0.0, float(shares @ shares) - 1 / size)


class Repeat:
    def __init__(self, rng: np.random.Generator, size: int, inputs: int) -> None:
        self._rng, self.size, self._inputs, self._spread = rng, size, inputs, 0.6
        self.samples: list[Sample] = []  # of the present subset,
        self.probability = 1.0  # and its probability
        self.failing = False  # that subset is the event itself
        self.flat: float | None = None  # the margin that the chains could not get below
        self.unseen = 0.0  # the probability of runs that did not finish
        self.moves = np.zeros((2, 2))  # tried and accepted: with the same seed, and with a new one
        self.by_margin: list[tuple[float, float]] = []  # with the probability of being below it
        self.by_value: list[tuple[float, float]] = []  # with the probability of failing there
        self.runs = 0  # that it has asked for
        self._levels: list[tuple[float | None, Level]] = []  # of the event, by value

    @property
    def variance(self) -> float:
        """The relative variance of the probability."""
        return ancestry_variance(self.samples, self.size)

    def level_at(self, value: float | None) -> Level:
        """Return the failures at the last level that is not beyond a value of the searched key."""
        levels = [level for at, level in self._levels if value is None or (at or 0.0) <= value]
        return levels[-1] if levels else Level([], 0.0)

    def _note_level(self, value: float | None) -> None:
        self._levels.append((value, Level(list(self.samples), self.probability)))

    def _rise(self, value: float, failing: list[Sample]) -> None:
        self._keep(failing)
        self.by_value.append((value, self.probability))
        self._note_level(value)

    def _seed(self) -> int:
        return int(self._rng.integers(2**31))

    def _try(self, trials: list[Trial], among: int) -> Steps[list[Outcome]]:
        outcomes = yield trials
        self.runs += len(trials)
        lost = sum(not (each.finished or each.margin <= 0.0) for each in outcomes)
        self.unseen += self.probability * lost / among
        return outcomes

    def _keep(self, kept: list[Sample]) -> None:
        self.samples, self.probability = kept, self.probability * len(kept) / len(self.samples)

    def _refill(self, bound: float) -> Steps[None]:
        """Chains from the samples, whose margins stay at or below `bound`.

        A proposal keeps the normal distribution, and has a new seed every other time.
        """
        chains = [self.samples[row] for row in self._rng.permutation(len(self.samples))]
        while chains := chains[: self.size - len(self.samples)]:
            renewed, trials = self._rng.random(len(chains)) < 0.5, []
            for (last, _, _), new in zip(chains, renewed, strict=True):
                step = self._spread * self._rng.standard_normal(self._inputs)
                normals = sqrt(1 - self._spread**2) * last.normals + step
                trials.append(Trial(normals, self._seed() if new else last.seed, last.value))
            outcomes = yield from self._try(trials, self.size)
            accepted = np.array([outcome.margin <= bound for outcome in outcomes])
            for row in np.flatnonzero(accepted):
                chains[row] = Sample(trials[row], outcomes[row], chains[row].ancestor)
            self.samples += chains
            moves = np.array([[side.sum(), accepted[side].sum()] for side in (~renewed, renewed)])
            self.moves += moves
            surplus = (moves[0, 1] - ACCEPTANCE * moves[0, 0]) / (moves[0, 0] + 20)
            self._spread = min(1.0, max(0.02, self._spread * exp(surplus)))

    def descend(self, value: float | None, least: float) -> Steps[None]:
        """Level by level to the event, or until the probability is under `least`."""
        normals = self._rng.standard_normal((self.size, self._inputs))
        trials = [Trial(row, self._seed(), value) for row in normals]
        outcomes = yield from self._try(trials, self.size)
        self.samples = list(map(Sample, trials, outcomes, range(self.size)))
        while True:
            margins = sorted(sample.outcome.margin for sample in self.samples)
            bound = max(0.0, margins[round(SHARE * self.size) - 1])
            if bound == margins[-1] > 0.0:  # a plateau, from which only those below it lead on
                bound = max([margin for margin in margins if margin < bound], default=inf)
            failed = [sample for sample in self.samples if sample.outcome.margin <= 0.0]
            stuck = bound == inf or bound - margins[0] < SLIVER * bound
            stuck &= bound == inf or len(self.by_margin) > 1
            if bound <= 0.0 or stuck or self.probability < least:
                self.failing, self.flat = bool(failed), margins[0] if stuck else None
                self._keep(failed or self.samples)
                self.by_margin += [(0.0, self.probability)] * self.failing
                if self.failing:
                    self._note_level(value)
                return
            self._keep([sample for sample in self.samples if sample.outcome.margin <= bound])
            self.by_margin.append((bound, self.probability))
            yield from self._refill(bound)

    def climb(self, low: float, high: float, target: float, tolerance: float) -> Steps[float]:
        """From the event at `low`, the value at which it has the target probability; or infinity.

        The runs that fail at a larger value are a subset of those that fail at a smaller one. So
        the values serve as levels, and from here on the margin need not be continuous.
        """
        self.by_value, stride = [(low, self.probability)], (high - low) / 4
        while self.probability > target and low < high:
            yield from self._refill(0.0)
            self._note_level(low)
            needed = self.size * target / self.probability
            last = needed >= SHARE * self.size
            wanted = needed if last else SHARE * self.size
            value, failing, beyond = yield from self._split(
                low, high, stride, wanted, tolerance, last
            )
            if beyond is not None:  # the share falls faster than the tolerance resolves
                if last or not beyond[1]:
                    self._rise(value, failing)
                    return (value + beyond[0]) / 2
                value, failing = beyond
            self._rise(value, failing)
            low, stride = value, value - low
        return low if self.probability <= target else inf

    def _split(
        self, low: float, high: float, stride: float, wanted: float, tolerance: float, exact: bool
    ) -> Steps[tuple[float, list[Sample], tuple[float, list[Sample]] | None]]:
        """A value at which about `wanted` samples still fail, and those samples.

        If there is none to be found, more fail there, and the next value is given too. Only samples
        that fail at one end of the bracket and not at the other are run again.
        """
        failing, above, beyond, misses = self.samples, inf, list[Sample](), 0
        while low < high and above - low > tolerance:
            value = min(low + stride, high)
            if above < inf:  # the logarithm of the count is about linear in the value
                share = log(len(failing) / wanted) / log(len(failing) / max(len(beyond), 0.5))
                value = low + (above - low) * (min(max(share, 0.1), 0.9) if misses % 3 < 2 else 0.5)
            known = {sample.outcome.run: sample for sample in beyond}
            open_ = {
                sample.outcome.run: sample.trial
                for sample in failing
                if sample.outcome.run not in known
            }
            trials = [trial._replace(value=value) for trial in open_.values()]
            outcomes = yield from self._try(trials, self.size)
            still = {run for run, each in zip(open_, outcomes, strict=True) if each.margin <= 0.0}
            now = [
                sample
                for sample in failing
                if sample.outcome.run in still or sample.outcome.run in known
            ]
            if not exact and 0.6 * wanted <= len(now) <= 2.5 * wanted:
                return value, _at(now, value), None
            if len(now) > wanted:
                fallen = max(log(len(failing) / len(now)), 0.3)
                stride = max(tolerance, 1.2 * (value - low) * log(len(now) / wanted) / fallen)
                low, failing = value, now
            else:
                above, beyond = value, now
            misses += 1
        return low, _at(failing, low), (above, _at(beyond, above)) if above < inf else None


def _at(samples: list[Sample], value: float) -> list[Sample]:
    return [sample._replace(trial=sample.trial._replace(value=value)) for sample in samples]
