"""The dispatcher's question: from position reports, how will the day go, and what if?"""

import logging
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from math import inf, isfinite
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from mpcrail.assembly.assembly import Assembly
from mpcrail.assembly.controllers import BASELINE
from mpcrail.errors import InputError, within
from mpcrail.files.loading import as_scenario
from mpcrail.loop.platforming import with_free_platforms
from mpcrail.loop.runs import run
from mpcrail.readers.timetable import read_reports
from mpcrail.results.result import Result
from mpcrail.scenario.scenario import Scenario
from plant.physics.dynamics import KMH
from plant.simulator.simulator import Simulator
from plant.train.faults import FaultKind
from plant.train.state import NOBODY

if TYPE_CHECKING:
    import pandas as pd

HINDERED = 0.98  # of the time-optimal pace
SHORT_OF_IT = 0.01  # m: a train reported at a stop or a signal is put before it, to wait there
# An estimate at which a train could not stop in the clear line is lowered, again and again.
SLOWER, TRIES = 0.93, 80


@dataclass
class Prediction:
    """`trains` has each train's estimated speed and its arrival in both futures."""

    expected: Result
    what_if: Result | None
    trains: "pd.DataFrame"


def _estimate(
    assembly: Assembly, number: int, reports: list[tuple[float, float]]
) -> tuple[float, float]:
    """The time-optimal speed at the last report, less the share of time lost since the one before.

    Blendinger et al. (section 3) assume that driving style for just this purpose. For a train that
    is hindered and has three reports, the trend of its mean speeds says more. Also gives the time
    at which the train would have been there, undisturbed.
    """
    service = replace(assembly.services[number], predecessor=NOBODY, timed_limits=())
    service = replace(
        service, faults=tuple(f for f in service.faults if f.kind != FaultKind.STOP_DEAD)
    )
    service = replace(service, depart=assembly.itineraries[number].depart)
    places = [min(max(position, service.start), service.end) for _, position in reports[-2:]]
    alone = Simulator([replace(service, marks=tuple(places))], [], assembly.settings(0))
    alone.finish()
    passes = alone.passes()
    if len(passes) < len(places):
        return 0.0, inf
    speed, due = float(passes["speed"][-1]), float(passes["time"][-1])
    if len(places) == 1:
        return speed, due
    times, positions = np.transpose(reports[-3:])
    pace = float(np.ptp(passes["time"]) / (times[-1] - times[-2]))
    means = np.diff(positions) / np.diff(times)
    if pace > HINDERED or len(means) == 1 or means[-1] == 0:
        return speed * min(1.0, pace), due
    trend = (means[1] - means[0]) * (times[2] - times[1]) / (times[2] - times[0])
    return float(np.clip(means[1] + trend, 0.0, speed)), due


def _resumed(
    assembly: Assembly,
    number: int,
    train: dict[str, Any],
    reports: list[tuple[float, float]],
    due: float,
) -> float:
    """Make a train start where it was last reported, and return when it came there.

    `due` is when it would have come undisturbed, which keeps its place in a timetable's order.
    """
    itinerary, (now, position) = assembly.itineraries[number], reports[-1]
    time = next(when for when, where in reports if where == position)
    tolerance = assembly.scenario.stop_tolerance_m
    near = [at for at in (*dict(itinerary.calls), itinerary.end) if abs(at - position) <= tolerance]
    position = near[0] if near else position
    time = time if near else now
    start = itinerary.end if position >= itinerary.end else max(0.0, position - SHORT_OF_IT)
    ahead = [(at, stop) for at, stop in itinerary.timed if at >= start]
    stops = [(at, stop.model_dump() | {"at": None, "at_m": at}) for at, stop in ahead]
    for at, stop in stops:
        if at == position:  # it is still there
            stop["dwell_s"] = max(stop["dwell_s"] or 0.0, now - time)
    booked = [stop[key] for _, stop in stops for key in ("earliest", "arrive", "depart")]
    depart = min(
        t for t in (time, due, *booked, train["earliest"], train["arrive"]) if t is not None
    )
    train |= {"origin": None, "start_m": start, "formed_from": None, "destination": None}
    train |= {"end_m": itinerary.end, "depart": depart, "delay_s": time - depart}
    train |= {"stops": [stop for _, stop in stops], "commands": []}
    train["faults"] = [fault for fault in train["faults"] if fault["at_s"] > time]
    return time


def _make_room(keys: dict[str, Any], speeds: dict[int, float], times: dict[int, float]) -> None:
    """Set the estimated speeds, lowering those that would keep a train from its reported place."""
    numbers = {train["id"]: number for number, train in enumerate(keys["trains"])}

    def kept_off(standing: Iterable[int] = ()) -> dict[int, int | None]:
        for number, speed in (speeds | dict.fromkeys(standing, 0.0)).items():
            keys["trains"][number]["start_speed_kmh"] = speed / KMH
        brief = Scenario(**keys | {"max_time_s": max(times.values()) + 2 * keys["step_s"]})
        trial = run(brief, controller=BASELINE, trajectory=False)
        by = trial.conflicts.drop_duplicates("train").set_index("train")["held_by"]
        trains = trial.summary["trains"]
        left = [inf if t["departure_s"] is None else t["departure_s"] for t in trains]
        late = [n for n, time in times.items() if left[n] > time + keys["step_s"]]
        return {n: numbers.get(by.get(trains[n]["id"])) for n in late}

    for _ in range(TRIES):
        late = kept_off()
        anyway = kept_off(late) if late else {}
        culprits = {n for n in (anyway.get(n, n) for n in late) if n is not None and speeds.get(n)}
        if not culprits:
            break
        speeds |= {number: max(0.0, speeds[number] * SLOWER - 0.1) for number in culprits}
    for number in kept_off():
        raise InputError(
            f"reports: {keys['trains'][number]['id']!r} cannot be where it was reported, for"
            " another train or a rule; correct the reports"
        )


def _held(keys: dict[str, Any], assembly: Assembly, name: str, seconds: float) -> None:
    """Hold a train at its start if it stands, else at its next stop, else at its next signal."""
    number = assembly.itineraries.number(name)
    train, itinerary = keys["trains"][number], assembly.itineraries[number]
    ahead = [stop for stop in train["stops"] or () if (stop["at_m"] or inf) < itinerary.end]
    if not 0 <= seconds < inf or train["start_m"] == itinerary.end:
        raise InputError(
            f"{name!r} has arrived, or {seconds:g} s is no time to hold it for; leave it out"
        )
    calling = ahead and (ahead[0]["at_m"] or inf) - (train["start_m"] or 0.0) <= 2 * SHORT_OF_IT
    if not train["start_speed_kmh"] and not calling:
        train["delay_s"] += seconds
    elif ahead:
        ahead[0]["delay_s"] += seconds
    else:
        braking = assembly.scenario.stock_of(itinerary.train).braking.deceleration_ms2 or 0.2
        earliest = (train["start_m"] or 0.0) + (train["start_speed_kmh"] * KMH) ** 2 / braking
        signals = [at for at in assembly.signals(number) if earliest <= at < itinerary.end]
        if not signals:
            raise InputError(f"{name!r} has no stop or signal left at which it could be held")
        train["stops"] = [{"at_m": signals[0], "dwell_s": seconds}]


def _has_entered(assembly: Assembly, keys: dict[str, Any], name: str, track: str) -> bool:
    number = assembly.itineraries.number(name)
    way, start = assembly.itineraries[number].way, keys["trains"][number]["start_m"] or 0.0
    return bool(start > max(way.offsets[way.leg_of(track)], assembly.itineraries[number].start))


def predict(
    scenario: Scenario | str | Path,
    reports: str | Path | Iterable[tuple[str, float, float]],
    *,
    hold: Mapping[str, float] | None = None,
    order: Mapping[str, Sequence[str]] | None = None,
) -> Prediction:
    """Run the rest of the day time-optimally from reports of (train, time, position on its route).

    A train without reports has finished if its `arrive` has passed, and else has not yet left.
    `hold` (seconds by train) and `order` (trains by track) describe a what-if to compare with.
    """
    import pandas as pd

    scenario = with_free_platforms(as_scenario(scenario))
    assembly = Assembly(scenario, [False] * len(scenario.trains))
    seen = _by_train(
        assembly, read_reports(Path(reports)) if isinstance(reports, str | Path) else reports
    )
    keys, now = scenario.model_dump(), max(rows[-1][0] for rows in seen.values())
    speeds, times, finished = {}, {}, []
    for number, train in enumerate(keys["trains"]):
        if number in seen:
            speeds[number], due = _estimate(assembly, number, seen[number])
            times[number] = _resumed(assembly, number, train, seen[number], due)
        elif (arrive := (itinerary := assembly.itineraries[number]).arrive or inf) < now:
            _resumed(assembly, number, train, [(arrive, itinerary.end)], arrive)
            finished.append(train["id"])
        else:
            train["delay_s"] = max(train["delay_s"], now - train["depart"])
    if finished:
        logging.getLogger("mpcrail").warning(
            "%d train(s) have no report and were due at their end by now, so they count as"
            " finished: %s",
            len(finished),
            ", ".join(finished),
        )
    _make_room(keys, speeds, times)
    expected = run(Scenario(**keys), controller=BASELINE)
    estimates = [t["start_speed_kmh"] if n in seen else None for n, t in enumerate(keys["trains"])]
    table = pd.DataFrame(
        {"speed_kmh": estimates, "arrival_s": expected.trains["arrival_s"]}, dtype=float
    )
    if not hold and not order:
        return Prediction(expected, None, table)
    with within("hold"):
        for name, seconds in (hold or {}).items():
            _held(keys, assembly, name, seconds)
    for track, ids in (order or {}).items():
        with within("order"):
            entered = [_has_entered(assembly, keys, name, track) for name in ids]
            if entered != sorted(entered, reverse=True):
                raise InputError(f"a later train has already entered {track!r}; put it first")
    keys["order"] = [old for old in keys["order"] if old["track"] not in (order or {})]
    keys["order"] += [{"track": track, "trains": list(ids)} for track, ids in (order or {}).items()]
    what_if = run(Scenario(**keys), controller=BASELINE)
    table["what_if_arrival_s"] = what_if.trains["arrival_s"].astype(float)
    table["change_s"] = table["what_if_arrival_s"] - table["arrival_s"]
    return Prediction(expected, what_if, table)


def _by_train(
    assembly: Assembly, reports: Iterable[tuple[str, float, float]]
) -> dict[int, list[tuple[float, float]]]:
    seen: dict[int, list[tuple[float, float]]] = defaultdict(list)
    with within("reports"):
        for name, time, position in sorted(set(reports), key=lambda report: report[1]):
            number = assembly.itineraries.number(name)
            rows, length = seen[number], assembly.itineraries[number].way.length
            if not (isfinite(time) and 0 <= position <= length):
                raise InputError(f"{name!r} at {position:g} m is off its route of {length:g} m")
            if rows and (time == rows[-1][0] or position < rows[-1][1]):
                raise InputError(
                    f"{name!r} jumps or runs backwards at {time:g} s; correct that report"
                )
            rows.append((time, position))
        if not seen:
            raise InputError("there are none; give at least one")
    return dict(seen)
