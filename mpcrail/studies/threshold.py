"""The least value of a key at which all the ways to fail together have a target probability.

The levels give a first guess, which is too low if they missed a way. So a census is taken a little
below that, and again further up for as long as it finds the probability far above the target.
"""

from collections.abc import Callable, Sequence
from math import inf, log
from statistics import median

import numpy as np

from mpcrail.studies.census import GUIDES, Census, Survey
from mpcrail.studies.intervals import Estimate
from mpcrail.studies.space import Space
from mpcrail.studies.subset import Repeat, Steps

HEADROOM = 3.0  # times the target: a census is taken there, so that it holds the whole interval
NEAR = 10.0  # times the target: from there, enough of a census's failures are left at the answer
LONGEST_FALL = 100.0  # the factor by which a census's failures can follow the probability down
MOST_CENSUSES = 8  # enough to fall from certainty to the least target that a search takes


def first_guess(repeats: Sequence[Repeat], low: float, target: float) -> float:
    """Return the value at which the levels show a few times the target."""
    guesses = []
    for repeat in repeats[:GUIDES]:
        values, probabilities = zip(*repeat.by_value or [(low, target)], strict=True)
        guesses.append(float(np.interp(-log(HEADROOM * target), -np.log(probabilities), values)))
    return median(guesses)


class Threshold:
    """The probability as a function of the value, from `low` to `high`."""

    def __init__(
        self,
        space: Space,
        repeats: Sequence[Repeat],
        between: tuple[float, float],
        tolerance: float,
    ) -> None:
        self._repeats, self._tolerance = repeats, tolerance
        self._low, self._high = between
        # Below the first census there are only the levels.
        self._censuses = [Census(space, repeats, Survey(self._low, None, 0.0, True))]

    @property
    def first(self) -> float:
        """The value of the first census that was taken."""
        return self._censuses[1].survey.value or 0.0

    def census_at(self, value: float) -> Census:
        """Return the last census that was taken at or below a value."""
        return [each for each in self._censuses if (each.survey.value or 0.0) <= value][-1]

    def approach(self, take: Callable[[float], Steps[Census]], target: float) -> Steps[Census]:
        """Take censuses at rising values until one is near the target, and return that one."""
        value = first_guess(self._repeats, self._low, target)
        for _ in range(MOST_CENSUSES):
            self._censuses.append(census := (yield from take(value)))
            probability = (yield from census.count(value)).estimate.probability
            if probability <= NEAR * target or value >= self._high:
                break
            wanted = max(HEADROOM * target, probability / LONGEST_FALL)
            _, above = yield from self.bracket(lambda found: found.probability, wanted, value)
            value = min(above, self._high)
        return census

    def bracket(
        self, part: Callable[[Estimate], float], target: float, low: float
    ) -> Steps[tuple[float, float]]:
        """Return the values from `low` up between which a part of the estimate falls to a target.

        The second is infinite if it never does.
        """

        def exceeds(value: float) -> Steps[bool]:
            return part((yield from self.census_at(value).count(value)).estimate) > target

        high = self._high
        if (yield from exceeds(high)):
            return high, inf
        # The levels alone may show too little, so a census's own value is asked before any lower.
        for census in reversed(self._censuses):
            value = max(low, census.survey.value or 0.0)
            if (yield from exceeds(value)):
                low = value
                break
            high = value
        while high - low > self._tolerance and low < (middle := (low + high) / 2) < high:
            if (yield from exceeds(middle)):
                low = middle
            else:
                high = middle
        return low, high

    def solve(self, target: float) -> Steps[tuple[float, float, float]]:
        """Return the value with the target probability, and the ends of its interval."""
        below, above = yield from self.bracket(lambda found: found.probability, target, self._low)
        low, _ = yield from self.bracket(lambda found: found.low, target, self._low)
        _, high = yield from self.bracket(lambda found: found.high, target, self._low)
        return (below + above) / 2, min(low, below), max(high, above)
