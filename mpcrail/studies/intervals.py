"""Estimates of a probability with their 95 % intervals, from repeats or from weighted draws."""

from collections.abc import Sequence
from math import exp, hypot, sqrt
from statistics import mean, stdev
from typing import NamedTuple

from mpcrail.studies.findings import CONFIDENCE, interval
from plant.compiled import Floats


class Estimate(NamedTuple):
    """A probability, and the ends of its interval."""

    probability: float
    low: float
    high: float


def student(count: int) -> float:
    """Return the half-width of the interval of a mean of so many values, in standard errors."""
    from scipy.special import stdtrit

    return float(stdtrit(count - 1, (1 + CONFIDENCE) / 2))


def of_repeats(values: Sequence[float], variances: Sequence[float]) -> Estimate:
    """Return the repeats' mean, with Student's interval on a logarithmic scale.

    The spread is that between the repeats, or what their own relative variances give if it is more.
    """
    if not any(values):
        return Estimate(0.0, 0.0, 0.0)
    spread = max(stdev(values) / mean(values), sqrt(mean(variances)))
    factor = exp(student(len(values)) * spread / sqrt(len(values)))
    return Estimate(mean(values), mean(values) / factor, mean(values) * factor)


def of_weights(weights: Floats, heaviest: float) -> Estimate:
    """Return the sum of the failures' weights, with Fay and Feuer's gamma interval.

    The high end allows for one more failure, of the `heaviest` weight that one could have had.
    """
    from scipy.special import gammaincinv

    def quantile(total: float, variance: float, share: float) -> float:
        if not variance:
            return total
        return float(gammaincinv(total**2 / variance, share)) * variance / total

    total, variance, tail = float(weights.sum()), float(weights @ weights), (1 - CONFIDENCE) / 2
    high = quantile(total + heaviest, variance + heaviest**2, 1 - tail)
    return Estimate(total, quantile(total, variance, tail), high)


def added(one: Estimate, other: Estimate) -> Estimate:
    """Return the sum of two independent estimates, whose errors add in squares on each side."""
    total = one.probability + other.probability
    return Estimate(
        total,
        max(0.0, total - hypot(one.probability - one.low, other.probability - other.low)),
        total + hypot(one.high - one.probability, other.high - other.probability),
    )


def limited(found: Estimate, runs: int) -> Estimate:
    """Keep an estimate within 1, and its interval as wide as if all of so many runs had failed.

    No count of that many runs has a narrower exact interval, relative to its size.
    """
    probability, closest = min(1.0, found.probability), interval(runs, runs)[0]
    return Estimate(
        probability,
        min(found.low, probability * closest),
        min(1.0, max(found.high, probability / closest)),
    )
