"""`mpcrail.study`: sweeps, Monte Carlo, and the two searches."""

from collections.abc import Callable, Iterator, Mapping
from contextvars import copy_context
from math import ceil, log2
from pathlib import Path
from typing import Any

import numpy as np

from mpcrail.assembly.controllers import names_code
from mpcrail.errors import InputError, within
from mpcrail.files.loading import find, load, scenario_from
from mpcrail.loop.simulation import Simulation
from mpcrail.readers.decoding import read_mapping
from mpcrail.readers.foreign import AS_FIRST_RELEASE
from mpcrail.scenario.scenario import Scenario
from mpcrail.studies.design import Design, changed
from mpcrail.studies.findings import RATES, Findings, is_finished, severity
from mpcrail.studies.fingerprint import fingerprint
from mpcrail.studies.running import Job, Journal, Row, Runner

JOURNAL = "runs.jsonl"
ELITE = 0.15  # of a round's runs, which the next round is drawn around


def measure(base: dict[str, Any], changes: dict[str, Any]) -> Row:
    """One run's row of the table."""
    scenario = Scenario.model_validate(changed(base, changes))
    result = Simulation(scenario, trajectory=False).finish()
    summary, trains = result.summary, result.summary["trains"]

    def total(*keys: str) -> Row:
        return {key: sum(train[key] for train in trains) for key in keys}

    def worst(*keys: str) -> Row:
        return {k: max((t[k] for t in trains if t[k] is not None), default=None) for k in keys}

    trouble = "unsafe" if any(summary["safety"].values()) else "unfinished"
    messages = [f"{train['id']}: {train['message']}" for train in trains if train["message"]]
    return {
        "outcome": "ok" if result.ok else trouble,
        **summary["safety"],
        **summary["margins"],
        **total("atp_interventions", "solver_failures", "energy_kwh"),
        **summary.get("demand", {}),
        **worst("overspeed_kmh", "running_time_s", "delay_s"),
        "message": "" if result.ok else "; ".join(messages)[:500],
        **total("missed_stops"),
        **worst("stop_error_m", "jerk_ms3"),
        "finished": result.finished,
    }


def load_design(source: str | Path | Mapping[str, Any], allow_code: bool = False) -> Design:
    """Read a study, and refuse it if any key, value or range would not run."""
    from_file = not isinstance(source, Mapping)
    with within(source if from_file else ""):
        keys = dict(source) if isinstance(source, Mapping) else read_mapping(find(source))
        folder = Path() if isinstance(source, Mapping) else Path(source).parent
        allowed, given = allow_code or not from_file, keys.get("scenario")
        with within("scenario"):
            if isinstance(given, dict):
                keys["scenario"] = scenario_from(given, folder, allowed)
            elif isinstance(given, str | Path):
                keys["scenario"] = load(find(given, folder), allow_code=allowed)
        design = Design.model_validate(keys)
        if "seed" in design.sample:
            raise InputError("sample.seed: each run gets its own seed already; remove it")
        base = design.scenario.model_dump()
        for part, changes in design.trials():
            with within(part):
                trains = changed(base, changes)["trains"]
            if not allowed and any(
                isinstance(t, dict) and names_code(t.get("controller")) for t in trains
            ):
                raise InputError(
                    f"{part}: this would run code; if you trust the file, pass --allow-code"
                )
        design.check()
        return design


class _Study:
    def __init__(
        self, design: Design, runner: Runner, progress: Callable[[float], None] | None
    ) -> None:
        self.design, self.runner, self._progress = design, runner, progress
        self.count = self.expected = 0

    def draw(self, draw: int) -> tuple[int, Any]:
        """A draw's seed and quantiles. Every point gets the same ones, so points compare fairly."""
        rng = np.random.default_rng([self.design.seed, draw])
        return int(rng.integers(2**31)), rng.random(len(self.design.sample))

    def changes(self, seed: int, quantiles: Any) -> dict[str, Any]:
        pairs = zip(self.design.sample.items(), quantiles, strict=True)
        drawn = {key: spread.at(float(quantile)) for (key, spread), quantile in pairs}
        return drawn | {"seed": seed}

    def run(self, changes: Iterator[dict[str, Any]], count: int) -> list[Row]:
        first, rows = self.count, self.runner.journal.rows
        self.count += count

        def progress() -> None:
            if self._progress:
                self._progress(min(1.0, len(rows) / self.expected))

        self.runner.run((Job(*job) for job in enumerate(changes, first)), count, progress)
        return [rows[number] for number in range(first, self.count)]

    def at_points(self, points: list[dict[str, Any]]) -> list[Row]:
        draws = range(self.design.runs)
        changes = (self.changes(*self.draw(draw)) | point for point in points for draw in draws)
        return self.run(changes, len(points) * len(draws))

    def worst(self, key: str, rounds: int) -> dict[str, Any]:
        """The cross-entropy method on the quantiles: each round is drawn round the worst so far."""
        runs = self.design.runs
        seen: list[tuple[Row, tuple[int, Any]]] = []
        self.expected = runs * rounds
        rng = np.random.default_rng([self.design.seed, runs, rounds])
        draws = [self.draw(draw) for draw in range(runs)]
        for _ in range(rounds):
            seen += zip(self.run((self.changes(*draw) for draw in draws), runs), draws, strict=True)
            seen.sort(key=lambda pair: severity(pair[0], key), reverse=True)
            elite = [draw for _, draw in seen[: max(2, ceil(ELITE * runs))]]
            spread = 1.5 * np.std([quantiles for _, quantiles in elite], axis=0) + 0.02
            parents = [elite[n % len(elite)] for n in range(runs)]
            draws = [(seed, np.clip(rng.normal(centre, spread), 0, 1)) for seed, centre in parents]
        row = seen[0][0]
        found = {"run": row["run"], key: row.get(key)} | {k: row[k] for k in self.design.sample}
        return found | {"unfinished": sum(not is_finished(each) for each, _ in seen)}

    def least(self, key: str, low: float, high: float, tolerance: float, event: str) -> Row:
        """Bisection, taking it that a larger value is never less safe.

        A value is safe only if every run at it finished without the event.
        """
        self.expected = self.design.runs * (2 + max(0, ceil(log2((high - low) / tolerance))))
        found: Row = {key: None, "unsafe_at": None, "message": None}

        def safe(value: float) -> bool:
            rows = self.at_points([{key: value}])
            if any(row.get(RATES[event]) for row in rows):
                found.update(unsafe_at=value, message=None)
            elif unfinished := [row for row in rows if not is_finished(row)]:
                found["message"] = (
                    f"at {value:g}, {len(unfinished)} of {len(rows)} runs did not finish, so they"
                    f" show nothing ({unfinished[0]['message']:.200})"
                )
            else:
                found[key] = value
            return bool(found[key] == value)

        if safe(high) and not safe(low):
            while high - low > tolerance and low < (middle := (low + high) / 2) < high:
                low, high = (low, middle) if safe(middle) else (middle, high)
        return found


def study(
    source: str | Path | Mapping[str, Any],
    *,
    out: str | Path | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    allow_code: bool = False,
    progress: Callable[[float], None] | None = None,
) -> Findings:
    """Run a study file, or its keys. With `out`, runs are saved as they come, and it resumes."""
    design = load_design(source, allow_code)

    def former_fingerprint() -> str:
        AS_FIRST_RELEASE.set(True)
        return fingerprint(load_design(source, allow_code))

    path = None if out is None else Path(out) / JOURNAL
    journal = Journal(path, fingerprint(design), lambda: copy_context().run(former_fingerprint))
    with Runner(measure, design.scenario.model_dump(), journal, workers, scheduler) as runner:
        work, search, found = _Study(design, runner, progress), design.search, None
        if search is None:
            work.expected = len(design.points()) * design.runs
            work.at_points(design.points())
        elif search.least and search.between:
            found = work.least(search.least, *search.between, search.tolerance, search.without)
        else:
            found = work.worst(str(search.worst), search.rounds)
    findings = Findings(design, [journal.rows[number] for number in range(work.count)], found)
    if out is not None:
        findings.save(out)
    return findings
