"""The probability of a rare event, and the least value that makes it rare enough.

Each is the mean of independent repeats of subset simulation, whose spread gives the interval.
"""

from collections.abc import Callable, Sequence
from math import ceil, exp, inf, isfinite, isnan, log, log10, nan, sqrt
from statistics import mean, median, stdev
from typing import Any, TypeVar

import numpy as np

from mpcrail.studies.design import Search
from mpcrail.studies.findings import CONFIDENCE, Answer, interval
from mpcrail.studies.inputs import quantiles_of
from mpcrail.studies.journal import Row
from mpcrail.studies.measuring import is_finished
from mpcrail.studies.searches import Campaign
from mpcrail.studies.subset import Outcome, Repeat, Steps, Trial

FLOOR = 1e-12  # below this, a search for the event ends
SMALL_LEVEL = 200
TIMES = ("delay_s", "running_time_s")  # a train that never arrives has neither
T = TypeVar("T")


def _student(count: int) -> float:
    from scipy.special import stdtrit

    return float(stdtrit(count - 1, (1 + CONFIDENCE) / 2))


def estimate(repeats: Sequence[Repeat]) -> tuple[float, float, float]:
    """The probability and its interval, by the larger of two measures of the spread."""
    values = [repeat.probability * repeat.failing for repeat in repeats]
    if not any(values):
        return 0.0, 0.0, max(repeat.probability for repeat in repeats)
    within = mean(repeat.variance for repeat in repeats if repeat.failing)
    spread = max(stdev(values) / mean(values), sqrt(within))
    factor = exp(_student(len(values)) * spread / sqrt(len(values)))
    return mean(values), mean(values) / factor, min(1.0, mean(values) * factor)


def pooled(
    repeats: Sequence[Repeat], values: Sequence[float], target: float
) -> tuple[float, float]:
    """The value at which the repeats' mean probability is the target, and half its interval.

    The mean of their own values would lie too low. Near those, each probability is taken to fall
    exponentially, as it did over the last levels. But one repeat may have met a way to fail that
    the others missed, so the value is never one at which the levels themselves show too much.
    """
    ends = [(r.by_value[-3:][0], r.by_value[-1]) for r in repeats if len(r.by_value) > 1]
    fall = sum(log(first[1] / last[1]) for first, last in ends)
    scale = sum(last[0] - first[0] for first, last in ends) / fall if fall else 0.0
    centre = max(values)
    if scale:
        centre += scale * log(mean(exp((value - centre) / scale) for value in values))
    for value, _ in (level for repeat in repeats for level in repeat.by_value if level[0] > centre):
        surely = [max((p for v, p in r.by_value if v >= value), default=0.0) for r in repeats]
        centre = max(centre, value) if mean(surely) > target else centre
    spread = max(stdev(values), scale * sqrt(mean(repeat.variance for repeat in repeats)))
    return centre, _student(len(values)) * spread / sqrt(len(values))


def in_step(searches: list[Steps[T]], run: Callable[[list[Trial]], list[Outcome]]) -> list[T]:
    """Their answers. The trials of all are run together, which keeps many workers busy."""
    answers: dict[int, T] = {}
    outcomes: dict[int, Any] = dict.fromkeys(range(len(searches)))
    while outcomes:
        wanted = {}
        for number, given in outcomes.items():
            try:
                wanted[number] = searches[number].send(given)
            except StopIteration as stop:
                answers[number] = stop.value
        done = iter(run([trial for trials in wanted.values() for trial in trials]))
        outcomes = {number: [next(done) for _ in trials] for number, trials in wanted.items()}
    return [answers[number] for number in range(len(searches))]


def lowest_value(
    repeat: Repeat, low: float, high: float, target: float, tolerance: float
) -> Steps[float]:
    """NaN if the event could not be reached, though it may be too likely."""
    yield from repeat.descend(low, target)
    if not repeat.failing:
        return low if repeat.flat is None else nan
    return (yield from repeat.climb(low, high, target, tolerance))


class Risk:
    def __init__(self, campaign: Campaign, search: Search) -> None:
        assert search.event
        self._campaign, self._search, design = campaign, search, campaign.design
        self._output, self._sign, self._limit = search.event
        self._repeats = [
            Repeat(
                np.random.default_rng([design.seed, number, 1]),
                design.runs,
                len(campaign.inputs.paths),
            )
            for number in range(search.repeats)
        ]
        self._plain, self._hits = design.runs * search.repeats, 0  # the runs of the first level
        self._unfinished, self._reason = 0, ""
        campaign.expected = self._plain * (
            ceil(-2 * log10(search.probability)) if search.probability else 7
        )

    def _changes(self, trial: Trial) -> dict[str, Any]:
        drawn = self._campaign.inputs.changes(trial.seed, quantiles_of(trial.normals))
        return drawn | {self._search.least: trial.value} if self._search.least else drawn

    def _outcome(self, row: Row) -> Outcome:
        value = row.get(self._output)
        margin = inf if value is None else self._sign * value - self._limit
        finished = is_finished(row) and not (self._output in TIMES and row.get("not_arrived"))
        if margin > 0.0 and not finished:
            self._unfinished += 1
            self._reason = self._reason or row["message"] or "a train never arrived"
        self._hits += margin <= 0.0 and row["run"] < self._plain
        return Outcome(row["run"], margin, finished)

    def _run(self, trials: list[Trial]) -> list[Outcome]:
        return list(map(self._outcome, self._campaign.run(map(self._changes, trials), len(trials))))

    def probability(self) -> Answer:
        in_step([repeat.descend(None, FLOOR) for repeat in self._repeats], self._run)
        found = self._estimate()
        curves = [
            [(self._sign * (m + self._limit), p) for m, p in r.by_margin] for r in self._repeats
        ]
        return self._answer(found, [], self._output, curves)

    def _estimate(self) -> Row:
        probability, low, high = estimate(self._repeats)
        if any(not repeat.failing and repeat.flat is not None for repeat in self._repeats):
            high = max(interval(self._hits, self._plain)[1], high * bool(probability))
        unseen = mean(repeat.unseen for repeat in self._repeats)
        return {"probability": probability, "low": low, "high": min(1.0, high + unseen)}

    def least(self, key: str, low: float, high: float, target: float) -> Answer:
        tolerance = self._search.tolerance
        values = in_step(
            [lowest_value(r, low, high, target, tolerance) for r in self._repeats], self._run
        )
        found: Row = {key: None, "low": None, "high": None, "probability": target}
        if all(value == inf for value in values):
            found["at_highest"] = top = self._estimate()
            notes = [
                f"no {key} up to {high:g} reaches {target:g}: there the probability is"
                f" {top['probability']:.2g} ({top['low']:.2g} to {top['high']:.2g}); `typical` has"
                " the inputs of the runs that still fail"
            ]
        elif inf in values:
            notes = [f"the answer lies near or beyond {high:g}; raise the upper end of between"]
        elif any(map(isnan, values)) or mean(r.unseen for r in self._repeats) > target / 2:
            notes = ["there is no answer"]
        else:
            centre, half = pooled(self._repeats, values, target)
            half += tolerance / 2
            found |= {key: centre, "low": max(low, centre - half), "high": centre + half}
            notes = [f"already at {low:g} the probability is under {target:g}"] * (centre == low)
        return self._answer(found, notes, key, [repeat.by_value for repeat in self._repeats])

    def _answer(
        self, found: Row, notes: list[str], axis: str, curves: list[list[tuple[float, float]]]
    ) -> Answer:
        """Typical runs are drawn from the last subsets, which are samples of the event."""
        failing = [repeat.samples for repeat in self._repeats if repeat.failing]
        every = [self._changes(sample.trial) for samples in failing for sample in samples]
        typical = {
            path: median(drawn[path] for drawn in every)
            for path in (self._campaign.inputs.paths if every else ())
            if all(isinstance(drawn[path], int | float) for drawn in every)
        }
        order = np.random.default_rng(self._campaign.design.seed).permutation(len(every))
        found |= {"unfinished": self._unfinished, "typical": typical}
        found["message"] = "; ".join(notes + self._warnings()) or None
        examples = [every[row] for row in order[: self._campaign.design.keep]]
        return Answer(
            found, self._plain, examples, {"rare": {"axis": axis, "curves": curves, "found": found}}
        )

    def _warnings(self) -> list[str]:
        warnings, repeats = [], self._repeats
        if flats := [r.flat for r in repeats if r.flat is not None and not r.failing]:
            level = self._sign * (min(flats) + self._limit)
            warnings.append(
                f"{len(flats)} of {len(repeats)} repeats never met the event, since {self._output} "
                + (f"is flat at {level:.4g}" if isfinite(level) else "has no value")
                + ". Either the event cannot happen, or this output gives no warning of it: try"
                " another"
            )
        elif not any(repeat.failing for repeat in repeats) and not self._search.least:
            warnings.append(f"no run met the event, down to a probability of {FLOOR:g}")
        (same, kept), (new, also_kept) = np.sum([repeat.moves for repeat in repeats], axis=0)
        depends = same * also_kept < 0.7 * new * kept and kept > 50
        if (noises := self._campaign.inputs.seeded_noise()) or depends:
            warnings.append(
                "the chains cannot follow noise that is drawn from the seed"
                f" ({', '.join(noises) or 'of a controller'}). "
                + (
                    "The event depends on it, so the interval cannot be trusted"
                    if depends
                    else "A failure that needs a rare streak of it is missed"
                )
                + ": sample its effect, such as the duration_s of a radio-outage"
            )
        if self._unfinished:
            warnings.append(
                f"{self._unfinished} runs did not finish, so they show nothing and count against"
                f" the answer ({self._reason:.200})"
            )
        if self._campaign.design.runs < SMALL_LEVEL:
            warnings.append(f"with levels of under {SMALL_LEVEL} runs, the interval is too hopeful")
        return warnings
