"""One run of a study, and its row of the table."""

from typing import Any

from mpcrail.loop.simulation import Rerun
from mpcrail.scenario.scenario import Scenario
from mpcrail.studies.journal import Row
from mpcrail.studies.paths import changed
from plant.compiled import Spares

COUPLER_FORCES = ("max_tension_kn", "max_compression_kn")


def measure(base: tuple[Scenario, float], changes: dict[str, Any], spares: Spares) -> Row:
    """`base` is the scenario, and the delay up to which a train is punctual."""
    result = Rerun(Scenario.model_validate(changed(base[0], changes)), spares).finish()
    summary, trains = result.summary, result.summary["trains"]

    def total(*keys: str) -> Row:
        return {key: sum([train[key] for train in trains]) for key in keys}

    def worst(*keys: str) -> Row:
        return {k: max([t[k] for t in trains if t.get(k) is not None], default=None) for k in keys}

    trouble = "unsafe" if any(summary["safety"].values()) else "unfinished"
    messages = [f"{train['id']}: {train['message']}" for train in trains if train["message"]]
    return {
        "outcome": "ok" if result.ok else trouble,
        **summary["safety"],
        **summary["margins"],
        **total("atp_interventions", "solver_failures", "energy_kwh"),
        **summary.get("demand", {}),
        **worst("overspeed_kmh"),
        "running_time_s": max(result.journey_times_s().values(), default=None),
        **worst("delay_s"),
        "message": "" if result.ok else "; ".join(messages)[:500],
        **total("missed_stops"),
        **worst("stop_error_m", "jerk_ms3"),
        "finished": result.finished,
        "punctuality": result.punctuality(base[1]),
        "code": summary["code"],
        "not_arrived": sum([train["status"] != "arrived" for train in trains]),
    } | (worst(*COUPLER_FORCES) if any(COUPLER_FORCES[0] in train for train in trains) else {})


def is_finished(row: Row) -> bool:
    """A run that crashed has no such column, nor has one that the first release made."""
    return bool(row.get("finished", row["outcome"] == "ok"))
