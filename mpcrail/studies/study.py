"""`mpcrail.study`: reads a study, and runs its sweep or its search."""

import logging
from collections.abc import Callable, Iterable, Mapping
from contextvars import copy_context
from pathlib import Path
from typing import Any

from mpcrail.assembly.controllers import distinct_choices, names_code
from mpcrail.errors import InputError, within
from mpcrail.files.loading import find, load, scenario_from
from mpcrail.readers.decoding import read_mapping
from mpcrail.readers.foreign import READING, Reading
from mpcrail.studies.design import Design
from mpcrail.studies.findings import Answer, Findings
from mpcrail.studies.fingerprint import family, is_earlier_form
from mpcrail.studies.inputs import Inputs
from mpcrail.studies.journal import Journal, Row
from mpcrail.studies.measuring import measure
from mpcrail.studies.paths import changed
from mpcrail.studies.rare import Risk
from mpcrail.studies.running import Runner
from mpcrail.studies.searches import Campaign, least, worst
from mpcrail.studies.sensitivity import sensitivity
from mpcrail.studies.working import Task

JOURNAL = "runs.jsonl"


def _controllers(design: Design) -> list[Any]:
    """Those of the scenario, and all that the swept and sampled values bring in."""
    choices = [train.controller for train in design.scenario.trains]
    for part, changes in design.trials():
        with within(part):
            trains = changed(design.scenario, changes)["trains"]
        choices += [t["controller"] for t in trains if isinstance(t, dict) and "controller" in t]
    return distinct_choices(choices)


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
        if any(map(names_code, _controllers(design))) and not allowed:
            raise InputError(
                "sweep or sample: this would run code; if you trust the file, pass --allow-code"
            )
        design.check()
        Inputs(design)
        return design


def _answer(campaign: Campaign) -> Answer:
    design, search = campaign.design, campaign.design.search
    if search is None:
        campaign.expected = len(design.points()) * design.runs
        campaign.at_points(design.points())
        return Answer()
    if search.least and search.between and search.probability:
        return Risk(campaign, search).least(search.least, *search.between, search.probability)
    if search.least and search.between:
        return Answer(
            least(campaign, search.least, *search.between, search.tolerance, search.without)
        )
    if search.worst:
        return Answer(worst(campaign, search.worst, search.rounds))
    return (
        sensitivity(campaign, search.sensitivity)
        if search.sensitivity
        else Risk(campaign, search).probability()
    )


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

    def as_read(reading: Reading) -> Design:
        READING.set(reading)
        return load_design(source, allow_code)

    def earlier(name: str, runs: Iterable[Row]) -> bool:
        former = [copy_context().run(as_read, each) for each in Reading if each < READING.get()]
        return is_earlier_form(name, runs, (design, *former))

    task, inputs = (
        Task(measure, (design.scenario, design.punctual_within_s), _controllers(design)),
        Inputs(design),
    )
    journal = Journal(None if out is None else Path(out) / JOURNAL, family(design), earlier)
    try:
        with Runner(task, journal, workers, scheduler) as runner:
            answer = _answer(Campaign(design, inputs, runner, progress))
        findings = Findings(design, inputs.paths, journal, answer)
    except BaseException:
        journal.close()  # a notebook keeps the traceback, and would keep the file open with it
        raise
    for message in (
        findings.summary["message"],
        design.search and design.search.event and (answer.found or {})["message"],
    ):
        if message:
            logging.getLogger("mpcrail").warning("%s", message)
    if out is not None:
        findings.save(out)
    return findings
