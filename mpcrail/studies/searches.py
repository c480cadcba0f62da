"""A study's runs in order: at given points, towards the worst case, or by bisection."""

from collections.abc import Callable, Iterable, Iterator
from math import ceil, log2
from typing import Any

import numpy as np

from mpcrail.studies.design import Design
from mpcrail.studies.findings import RATES, severity
from mpcrail.studies.inputs import Inputs
from mpcrail.studies.journal import Job, Row
from mpcrail.studies.measuring import is_finished
from mpcrail.studies.running import Runner

ELITE = 0.15  # of a round's runs, which the next round is drawn around


class Campaign:
    """Numbers the runs as they are asked for."""

    def __init__(
        self,
        design: Design,
        inputs: Inputs,
        runner: Runner,
        progress: Callable[[float], None] | None,
    ) -> None:
        self.design, self.inputs, self.journal = design, inputs, runner.journal
        self._runner, self._progress = runner, progress
        self.count = self.expected = 0

    def run(self, changes: Iterable[dict[str, Any]], count: int) -> Iterator[Row]:
        """Runs them all. Their rows are read only as they are taken."""
        first, self.count = self.count, self.count + count

        def progress() -> None:
            if self._progress:
                self._progress(min(1.0, self.journal.finished / self.expected))

        self._runner.run((Job(*job) for job in enumerate(changes, first)), count, progress)
        return map(self.journal.row, range(first, self.count))

    def at_points(self, points: list[dict[str, Any]]) -> Iterator[Row]:
        draws, inputs = range(self.design.runs), self.inputs
        changes = (inputs.changes(*inputs.draw(draw)) | point for point in points for draw in draws)
        return self.run(changes, len(points) * len(draws))


def worst(campaign: Campaign, key: str, rounds: int) -> Row:
    """The cross-entropy method on the quantiles: each round is drawn round the worst so far."""
    runs, inputs, unfinished = campaign.design.runs, campaign.inputs, 0
    elite: list[tuple[Row, tuple[int, Any]]] = []
    campaign.expected = runs * rounds
    rng = np.random.default_rng([campaign.design.seed, runs, rounds])
    draws = [inputs.draw(draw) for draw in range(runs)]
    for _ in range(rounds):
        rows = list(campaign.run((inputs.changes(*draw) for draw in draws), runs))
        unfinished += sum(not is_finished(row) for row in rows)
        elite += zip(rows, draws, strict=True)
        elite.sort(key=lambda pair: severity(pair[0], key), reverse=True)
        del elite[max(2, ceil(ELITE * runs)) :]
        spread = 1.5 * np.std([quantiles for _, (_, quantiles) in elite], axis=0) + 0.02
        parents = [elite[n % len(elite)][1] for n in range(runs)]
        draws = [(seed, np.clip(rng.normal(centre, spread), 0, 1)) for seed, centre in parents]
    row = elite[0][0]
    found = {"run": row["run"], key: row.get(key)} | {path: row[path] for path in inputs.paths}
    return found | {"unfinished": unfinished}


def least(
    campaign: Campaign, key: str, low: float, high: float, tolerance: float, event: str
) -> Row:
    """Bisection, taking it that a larger value is never less safe.

    A value is safe only if every run at it finished without the event.
    """
    runs = campaign.design.runs
    campaign.expected = runs * (2 + max(0, ceil(log2((high - low) / tolerance))))
    found: Row = {key: None, "unsafe_at": None, "message": None}

    def safe(value: float) -> bool:
        unfinished, reason = 0, ""
        for row in campaign.at_points([{key: value}]):
            if row.get(RATES[event]):
                found.update(unsafe_at=value, message=None)
                return False
            if not is_finished(row):
                unfinished, reason = unfinished + 1, reason or row["message"]
        if unfinished:
            found["message"] = (
                f"at {value:g}, {unfinished} of {runs} runs did not finish, so they show nothing"
                f" ({reason:.200})"
            )
        else:
            found[key] = value
        return not unfinished

    if not safe(high):
        found["message"] = found["message"] or f"even {high:g} is unsafe; raise the end of between"
    elif not safe(low):
        while high - low > tolerance and low < (middle := (low + high) / 2) < high:
            low, high = (low, middle) if safe(middle) else (middle, high)
    return found
