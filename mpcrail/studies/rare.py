"""The probability of a rare event, and the least value that makes it rare enough.

Independent repeats of subset simulation follow the output to the event. Scouts then look for the
ways to fail that it gives no warning of, and a census counts them all.
"""

from collections.abc import Callable, Sequence
from math import ceil, exp, inf, isfinite, isnan, log, log10, nan, sqrt
from statistics import mean, stdev
from typing import Any, TypeVar

import numpy as np

from mpcrail.studies.census import GUIDES, Census, Failure, survey
from mpcrail.studies.describing import describe_ways, hidden_ways_note, resampled, typical_inputs
from mpcrail.studies.design import Search
from mpcrail.studies.findings import Answer, hazards, interval
from mpcrail.studies.inputs import quantiles_of
from mpcrail.studies.intervals import Estimate, limited, of_repeats, student
from mpcrail.studies.journal import Row
from mpcrail.studies.measuring import is_finished
from mpcrail.studies.searches import Campaign
from mpcrail.studies.subset import FLOOR, SHARE, Outcome, Repeat, Steps, Trial, together
from mpcrail.studies.threshold import NEAR, Threshold

SMALL_LEVEL = 200
SMALLEST_SURVEYED = 50  # smaller levels pay for too few runs to fit a way to fail by
# These two shares add up to 1, so that a census costs no more than the levels did.
SURVEY_SHARE = 0.75  # of the runs of the guiding repeats
DRAWS_SHARE = 0.25  # of the runs of each repeat
LEAST_SURVEY = 6  # levels' worth of runs, for an output so flat that the repeats ended at once
CLIMBING_SHARE = 0.5  # of those runs, in the search for a least value, which may need several
TIMES = ("delay_s", "running_time_s")  # a train that never arrives has neither
T = TypeVar("T")


def estimate(repeats: Sequence[Repeat]) -> Estimate:
    """Return the probability and its interval, as the levels alone show them."""
    if not any(repeat.failing for repeat in repeats):
        return Estimate(0.0, 0.0, max(repeat.probability for repeat in repeats))
    found = of_repeats(
        [repeat.probability * repeat.failing for repeat in repeats],
        [repeat.variance for repeat in repeats if repeat.failing],
    )
    return limited(found, sum(repeat.size for repeat in repeats))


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
    return centre, student(len(values)) * spread / sqrt(len(values))


def in_step(searches: list[Steps[T]], run: Callable[[list[Trial]], list[Outcome]]) -> list[T]:
    """Run the searches together, with `run` for their trials, and return their answers."""
    steps = together(searches)
    try:
        trials = next(steps)
        while True:
            trials = steps.send(run(trials))
    except StopIteration as stop:
        return list(stop.value)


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
        self._space, self._surveys = campaign.inputs.space(), 0
        self._census: Census | None = None  # the one that the answer rests on
        campaign.expected = self._plain * (
            ceil(-3 * log10(search.probability)) if search.probability else 10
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

    def _do(self, steps: Steps[T]) -> T:
        return in_step([steps], self._run)[0]

    @property
    def _surveyed(self) -> bool:
        return self._campaign.design.runs >= SMALLEST_SURVEYED

    @property
    def _counted(self) -> bool:
        """Whether a census has met the event, by its own runs or by those of the levels."""
        return bool(self._census and self._census.survey.probability)

    @property
    def _unseen(self) -> float:
        """The probability of the runs that did not finish, by the larger of its two measures."""
        of_levels = mean(repeat.unseen for repeat in self._repeats)
        return max(of_levels, self._census.unseen if self._census else 0.0)

    def _take_census(self, value: float | None) -> Steps[Census]:
        """Each repeat pays for draws of its own, so that a study with more repeats keeps them."""
        design, repeats = self._campaign.design, self._repeats
        self._surveys += 1
        rngs = [
            np.random.default_rng([design.seed, number, 1 + self._surveys])
            for number in range(1 + len(repeats))
        ]
        share = 1.0 if value is None else CLIMBING_SHARE
        budget = share * SURVEY_SHARE * sum(repeat.runs for repeat in repeats[:GUIDES])
        budget = max(budget, LEAST_SURVEY * design.runs)
        target = self._search.probability or inf
        found = yield from survey(self._space, repeats, rngs[0], value, int(budget), target)
        census = Census(self._space, repeats, found, target)
        if found.probability > NEAR * target:  # it has only to show where to take the next
            share *= CLIMBING_SHARE
        yield from together(
            [
                census.draw(rng, ceil(share * DRAWS_SHARE * repeat.runs))
                for rng, repeat in zip(rngs[1:], repeats, strict=True)
            ]
        )
        return census

    def probability(self) -> Answer:
        """Estimate the probability of the event."""
        in_step([repeat.descend(None, FLOOR) for repeat in self._repeats], self._run)
        if self._hits >= SHARE * self._plain:  # plain samples show it, and nothing hides from them
            found = Estimate(self._hits / self._plain, *interval(self._hits, self._plain))
        else:
            self._census = self._do(self._take_census(None)) if self._surveyed else None
            found = self._estimate(None)
        curves = [
            [(self._sign * (m + self._limit), p) for m, p in r.by_margin] for r in self._repeats
        ]
        return self._answer(self._row(found), [], self._output, curves, None)

    def _estimate(self, value: float | None) -> Estimate:
        if self._census and self._counted:
            return self._do(self._census.count(value)).estimate
        probability, low, high = estimate(self._repeats)
        if any(not repeat.failing and repeat.flat is not None for repeat in self._repeats):
            high = max(interval(self._hits, self._plain)[1], high * bool(probability))
        return Estimate(probability, low, high)

    def _row(self, found: Estimate) -> Row:
        return found._replace(high=min(1.0, found.high + self._unseen))._asdict()

    def least(self, key: str, low: float, high: float, target: float) -> Answer:
        """Find the least value of a key at which the event has the target probability."""
        centre, bottom, top = self._least_value(low, high, target)
        found: Row = {key: None, "low": None, "high": None, "probability": target}
        if bottom == inf:
            found["at_highest"] = at = self._row(self._estimate(high))
            notes = [
                f"no {key} up to {high:g} reaches {target:g}: there the probability is"
                f" {at['probability']:.2g} ({at['low']:.2g} to {at['high']:.2g}); `typical` has"
                " the inputs of the runs that still fail"
            ]
        elif top == inf:
            notes = [f"the answer lies near or beyond {high:g}; raise the upper end of between"]
        elif isnan(centre) or self._unseen > target / 2:
            notes = ["there is no answer"]
        else:
            found |= {key: centre, "low": bottom, "high": top}
            notes = [f"already at {low:g} the probability is under {target:g}"] * (centre == low)
        curves = [repeat.by_value for repeat in self._repeats]
        return self._answer(found, notes, key, curves, min(bottom, high))

    def _least_value(self, low: float, high: float, target: float) -> tuple[float, float, float]:
        """Return the value and its interval: infinite where beyond `high`, and NaN if unknown."""
        tolerance = self._search.tolerance
        values = in_step(
            [lowest_value(r, low, high, target, tolerance) for r in self._repeats], self._run
        )
        if self._surveyed:
            threshold = Threshold(self._space, self._repeats, (low, high), tolerance)
            self._census = self._do(threshold.approach(self._take_census, target))
            if self._counted or self._surveys > 1:
                centre, bottom, top = self._do(threshold.solve(target))
                self._census = threshold.census_at(max(bottom, threshold.first))
                return centre, inf if bottom == high else bottom, top
        if inf in values:
            return inf, inf if all(value == inf for value in values) else low, inf
        if any(map(isnan, values)):
            return nan, low, nan
        centre, half = pooled(self._repeats, values, target)
        half += tolerance / 2
        return centre, max(low, centre - half), centre + half

    def _failures(self, value: float | None) -> tuple[list[Failure], list[Row]]:
        """Return the failures at a value, and the ways to fail that they fall into."""
        census = self._census
        if census is None or census.survey.mixture is None:
            met = [repeat.samples for repeat in self._repeats if repeat.failing]
            return [Failure(sample.trial, 1.0, 0) for samples in met for sample in samples], []
        if value is not None:
            value = max(value, census.survey.value or 0.0)
        count = self._do(census.count(value))
        return count.failures, describe_ways(self._campaign.inputs, census.survey.mixture, count)

    def _answer(
        self,
        found: Row,
        notes: list[str],
        axis: str,
        curves: list[list[tuple[float, float]]],
        value: float | None,
    ) -> Answer:
        """Typical runs are drawn from the failures at `value`, each by its probability."""
        design = self._campaign.design
        failures, ways = self._failures(value)
        rng = np.random.default_rng(design.seed)
        every = [self._changes(trial) for trial in resampled(failures, rng)]
        typical = typical_inputs(self._campaign.inputs.paths, every)
        found |= {"unfinished": self._unfinished, "typical": typical}
        notes += hidden_ways_note(self._output, ways) + self._search_warnings()
        found["message"] = "; ".join(notes + self._warnings()) or None
        found["ways"] = ways
        ends = () if self._search.least else (found["low"], found["high"])
        if not self._search.least or found[self._search.least] is not None:
            found |= hazards(design.demands_per_hour, found["probability"], *ends)
        if highest := found.get("at_highest"):
            highest |= hazards(design.demands_per_hour, *Estimate(**highest))
        examples = list({repr(changes): changes for changes in every}.values())[: design.keep]
        return Answer(
            found, self._plain, examples, {"rare": {"axis": axis, "curves": curves, "found": found}}
        )

    def _search_warnings(self) -> list[str]:
        """Say where the levels or the scouts fell short."""
        warnings, repeats = [], self._repeats
        flats = [r.flat for r in repeats if r.flat is not None and not r.failing]
        if flats and not self._counted:
            level = self._sign * (min(flats) + self._limit)
            warnings.append(
                f"{len(flats)} of {len(repeats)} repeats never met the event, since {self._output} "
                + (f"is flat at {level:.4g}" if isfinite(level) else "has no value")
                + ". Either the event cannot happen, or this output gives no warning of it: try"
                " another"
            )
        elif not (self._counted or self._search.least or any(r.failing for r in repeats)):
            warnings.append(f"no run met the event, down to a probability of {FLOOR:g}")
        if self._census and not self._census.survey.thorough:
            warnings.append(
                "there were too few runs to try every two inputs together, so a way to fail that"
                " needs two may be missed: raise runs, or sample fewer inputs"
            )
        if not self._surveyed and self._hits < SHARE * self._plain:
            warnings.append(
                f"with levels of under {SMALLEST_SURVEYED} runs, nothing looks for ways to fail"
                f" that {self._output} gives no warning of"
            )
        return warnings

    def _warnings(self) -> list[str]:
        warnings, repeats = [], self._repeats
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
