"""Looks for ways to fail without asking the output for directions.

Scouts go out along each input to both tails, then along each two at once, then along many at
random. One that fails is traced back: it keeps only the inputs that it needs, each no further out
than it must be. Only whether a run fails counts, so the output may jump without any warning.
"""

from collections.abc import Iterator, Sequence
from itertools import combinations
from math import ceil, exp, log

import numpy as np

from mpcrail.studies.space import Pins, Space
from mpcrail.studies.subset import Steps, Trial, together
from mpcrail.studies.ways import Way, way_at

STRIDE = 0.5  # standard deviations between scouts, which also finds a band with safety beyond it
RESOLUTION = 0.3  # standard deviations to which a failure is traced; the fit does the rest
WAVE = 4  # scouts are traced so many at a time, as their ways may explain those that are left
SINGLES_SHARE = 0.6  # of the runs at most go along single inputs, unless only their ends need more
STAGE_SHARE = 0.5  # of the runs that are left goes to a stage's scouts; the rest traces them
MOST_AT_RANDOM = 150  # scouts for each input; a few inputs have few corners to find
MOST_PARTNERS = 3  # groups that a way is tried with, the most alike first
OUTLIER = 0.01  # of a group's middle's probability: a member with less has no draws of its own
MOST_RANDOM_WAYS = 12  # more would leave each too few draws to be fitted by


class Scouts:
    """One search at one `value` of the searched key, out to `reach`, of about `budget` runs."""

    def __init__(
        self, space: Space, rng: np.random.Generator, value: float | None, reach: float, budget: int
    ) -> None:
        self._space, self._rng, self._value = space, rng, value
        self._reach = reach
        self.left = budget  # the runs that it has not spent
        self._seed = int(rng.integers(2**31))  # one for all, so that only the inputs differ
        self._ends: list[tuple[int, float]] = []  # the furthest that each input is safe alone
        self.ways: list[Way] = []
        self.thorough = True  # every pair was tried, and traced unless a known way explained it

    def search(self, known: Sequence[Way]) -> Steps[list[Way]]:
        """Return the ways that are `known`, and all that the scouts find."""
        self.ways = list(known)
        yield from self._singles()
        alone = len(self.ways)
        yield from self._pairs()
        yield from self._at_random()
        return self.ways[:alone] + (yield from self._gathered(self.ways[alone:]))

    def _fail(self, scouts: list[Pins]) -> Steps[list[bool]]:
        self.left -= len(scouts)
        outcomes = yield [Trial(self._space.point(p), self._seed, self._value) for p in scouts]
        return [outcome.suspect for outcome in outcomes]

    def _fails(self, pins: Pins) -> Steps[bool]:
        return (yield from self._fail([pins]))[0]

    def _singles(self) -> Steps[None]:
        """Try each value of each choice, and walk out along every other input to both sides."""
        cells = self._space.cells
        values = [(row, cell.score) for row, own in cells.items() for cell in own[1:]]
        failed = yield from self._fail([dict([value]) for value in values])
        for value, fails in zip(values, failed, strict=True):
            if fails:
                self.ways.append(way_at(self._space, dict([value])))
            else:
                self._ends.append(value)
        sides = [(r, sign) for r in range(self._space.size) if r not in cells for sign in (-1, 1)]
        affordable = int(SINGLES_SHARE * self.left / max(1, len(sides)))
        stations = max(1, min(ceil(self._reach / STRIDE), affordable))
        yield from together([self._walk(row, sign, stations) for row, sign in sides])

    def _walk(self, row: int, sign: int, stations: int) -> Steps[None]:
        """Note a way wherever failures begin, and how far the input is safe."""
        scores = [sign * self._reach * station / stations for station in range(stations + 1)]
        failed = [False, *(yield from self._fail([{row: score} for score in scores[1:]]))]
        end = scores[-1]
        for station in range(stations, 0, -1):
            if failed[station] and not failed[station - 1]:
                safe, failing = yield from self._edge(
                    {row: scores[station - 1]}, {row: scores[station]}
                )
                self.ways.append(way_at(self._space, failing))
                end = safe[row]
        if end:
            self._ends.append((row, end))

    def _pairs(self) -> Steps[None]:
        """Try the ends two at a time, or as many of those pairs as the runs allow."""
        affordable = max(0, int(STAGE_SHARE * self.left))
        if len(self._ends) * (len(self._ends) - 1) // 2 - self._space.size > affordable:
            self.thorough = False  # scouts at random try many pairs each, so they get the runs
            return
        scouts = [dict(pair) for pair in combinations(self._ends, 2) if pair[0][0] != pair[1][0]]
        failed = yield from self._fail(scouts)
        waiting = [scout for scout, fails in zip(scouts, failed, strict=True) if fails]
        reserve = (1 - STAGE_SHARE) * self.left
        while waiting and self.left > reserve:
            waiting.sort(key=self._explained)
            self.ways += yield from together([self._trace(pins) for pins in waiting[:WAVE]])
            del waiting[:WAVE]
        self.thorough = all(map(self._explained, waiting))

    def _at_random(self) -> Steps[None]:
        """Put some inputs at their ends and draw the others, and trace what no way explains."""
        count = min(int(STAGE_SHARE * self.left), MOST_AT_RANDOM * self._space.size)
        scouts = [pins for pins in self._random_scouts(count) if not self._explained(pins)]
        failed = yield from self._fail(scouts)
        waiting = [scout for scout, fails in zip(scouts, failed, strict=True) if fails]
        waiting.sort(key=lambda pins: sum(score**2 for score in pins.values()))
        most = len(self.ways) + MOST_RANDOM_WAYS
        while waiting and self.left > 0 and len(self.ways) < most:
            self.ways += yield from together([self._trace(pins) for pins in waiting[:WAVE]])
            waiting = [pins for pins in waiting[WAVE:] if not self._explained(pins)]

    def _random_scouts(self, count: int) -> Iterator[Pins]:
        """The number of ends that each takes is even on a log scale, from one to all."""
        for _ in range(count if self._ends else 0):
            scores = self._space.scores(self._rng.standard_normal(self._space.size))
            taken = int(exp(self._rng.uniform(0, log(len(self._ends) + 1))))
            ends = [self._ends[end] for end in self._rng.permutation(len(self._ends))[:taken]]
            yield dict(enumerate(scores.tolist())) | dict(ends)

    def _gathered(self, ways: list[Way]) -> Steps[list[Way]]:
        """Group the ways whose middle fails too, and put each group's middle before its outliers.

        A failure that many inputs add up to is met at corners, where a few of them do it alone.
        Its likeliest point lies between those.
        """
        groups: list[list[Way]] = []
        for way in ways:
            alike = [group for group in groups if group[0].cells == way.cells]
            alike.sort(key=lambda group: -float(group[0].centre @ way.centre))
            for group in alike[:MOST_PARTNERS] if self.left > 0 else ():
                if (yield from self._fails(self._middle([*group, way]))):
                    group.append(way)
                    break
            else:
                groups.append([way])
        gathered = []
        for group in groups:
            middle = way_at(self._space, self._middle(group))
            gathered += [middle] * (len(group) > 1)
            gathered += [way for way in group if way.probability >= OUTLIER * middle.probability]
        return gathered

    def _middle(self, ways: list[Way]) -> Pins:
        """Return the mean of the centres of ways that hold the same choices."""
        held = {row: cell.score for row, cell in ways[0].cells.items()}
        centre = self._space.moved(np.mean([way.centre for way in ways], axis=0), held)
        scores = enumerate(self._space.scores(centre).tolist())
        return {row: score for row, score in scores if row not in self._space.cells} | held

    def _explained(self, pins: Pins) -> bool:
        """Whether the point has a known way's choices, and lies beyond its centre."""
        point = self._space.point(pins)
        scores = self._space.scores(point)
        return any(
            point @ way.centre >= way.centre @ way.centre
            and all(self._space.cell(row, scores[row]) == cell for row, cell in way.cells.items())
            for way in self.ways
        )

    def _trace(self, pins: Pins) -> Steps[Way]:
        """From a failing scout, go back to the likeliest failure that is near it."""
        pins = yield from self._needed(pins)
        ordered = [row for row in pins if row not in self._space.cells]
        for rows in [ordered, *([row] for row in ordered if len(ordered) > 1)]:
            _, pins = yield from self._edge(pins | dict.fromkeys(rows, 0.0), pins)
        return way_at(self._space, pins)

    def _needed(self, pins: Pins) -> Steps[Pins]:
        """Drop the pins that the failure does without: by halves, and the mildest first."""
        blocks = [sorted(pins, key=lambda row: abs(pins[row]))]
        while blocks:
            block = set(rows := blocks.pop())
            rest = {row: score for row, score in pins.items() if row not in block}
            if rest and (yield from self._fails(rest)):
                pins = rest
            elif len(rows) > 1:
                blocks += [rows[len(rows) // 2 :], rows[: len(rows) // 2]]
        return pins

    def _edge(self, safe: Pins, failing: Pins) -> Steps[tuple[Pins, Pins]]:
        """Bisect the line between two points, and return the last safe and failing ones."""
        while any(abs(safe[row] - failing[row]) > RESOLUTION for row in failing):
            middle = {row: (safe[row] + failing[row]) / 2 for row in failing}
            if (yield from self._fails(middle)):
                failing = middle
            else:
                safe = middle
        return safe, failing
