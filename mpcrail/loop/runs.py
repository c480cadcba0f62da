"""Whole runs of a scenario: with its baseline, or one train alone."""

import logging
from collections.abc import Callable
from pathlib import Path
from typing import Any

from mpcrail.assembly.controllers import BASELINE
from mpcrail.interruption import Interrupted
from mpcrail.loop.simulation import Simulation
from mpcrail.results.result import Result
from mpcrail.scenario.operations import Junctions
from mpcrail.scenario.scenario import Scenario
from mpcrail.scenario.train import Actual


def run(
    scenario: Scenario | str | Path,
    *,
    controller: Any = None,
    baseline: bool = True,
    trajectory: bool | str | Path = True,
    sample_s: float | None = None,
    progress: Callable[[float], None] | None = None,
) -> Result:
    """Simulate a scenario, or the scenario in a file.

    `controller` replaces every train's controller. With `baseline`, the same scenario is also run
    time-optimally, for comparison. The trajectory is kept, left out (False), or streamed to a
    CSV file (a path), with a row every `sample_s` if that is given.
    """
    simulation = Simulation(
        scenario, controller=controller, trajectory=trajectory, sample_s=sample_s
    )
    for warning in simulation.warnings[:5]:
        logging.getLogger("mpcrail").warning("%s", warning)
    result = simulation.finish(progress)
    if baseline and any(train["controller"] != BASELINE for train in result.summary["trains"]):
        kept = trajectory is True
        fastest = Simulation(
            result.scenario, controller=BASELINE, trajectory=kept, sample_s=sample_s
        )
        try:
            result.compare_with(fastest.finish())
        except KeyboardInterrupt:
            raise Interrupted(result) from None
    return result


def run_alone(scenario: Scenario, number: int, nominal: bool = False) -> Result:
    """One train, time-optimally and without its faults, with the line to itself."""
    train = scenario.trains[number]
    itinerary = scenario.itineraries()[number]
    changes: dict[str, Any] = {
        "formed_from": None,
        "origin": None,
        "start_m": itinerary.start,
        "faults": [],
        "commands": [],
    }
    factors = (
        () if nominal else ("mass_factor", "resistance_factor", "traction_factor", "brake_factor")
    )
    kept = {key: getattr(train.actual, key) for key in factors}
    train = train.model_copy(update=changes | {"actual": Actual(**kept)})
    limits = [
        each.model_copy(update={"trains": None})
        for each in scenario.temporary_limits
        if train.id in (each.trains or [train.id]) and each.from_s is None and each.to_s is None
    ]
    others: dict[str, Any] = {"rules": [], "order": [], "connections": [], "junctions": Junctions()}
    return Simulation(
        scenario.model_copy(update=others | {"trains": [train], "temporary_limits": limits}),
        controller=BASELINE,
    ).finish()
