"""The path, train and safety-block files of Blendinger et al., section 10.3."""

import logging
from collections.abc import Sequence
from itertools import accumulate
from pathlib import Path
from typing import Any

from mpcrail.errors import InputError, unknown, within
from mpcrail.readers.decoding import read_text
from mpcrail.scenario.scenario import Scenario

SLOPE_UNITS = {"percent": 10.0, "permil": 1.0, "ratio": 1000.0}


def _lines(path: Path) -> list[tuple[int, list[str]]]:
    rows = enumerate((line.partition("#")[0].split() for line in read_text(path).split("\n")), 1)
    return [(number, words) for number, words in rows if words]


def _numbers(line: int, words: list[str], count: int) -> list[float]:
    try:
        if len(words) >= count:
            return [float(word) for word in words[:count]]
    except ValueError:
        pass
    raise InputError(
        f"line {line}: should start with {count} number(s), not {' '.join(words)!r:.60}"
    )


def _read_path(path: Path, slope: float) -> dict[str, Any]:
    lines = _lines(path)
    head = [_numbers(*line, 1)[0] for line in lines[:3] if len(line[1]) == 1]
    rows = [_numbers(*line, 7) for line in lines[len(head) :]]
    if len(head) < 3 or head[2] != len(rows):
        raise InputError(
            "should give the starting time, the starting speed, the number of intervals, and"
            " that many intervals"
        )
    edges = list(accumulate((row[0] for row in rows), initial=0.0))
    moving = [(at, row) for at, row in zip(edges, rows, strict=False) if row[0] > 0]
    blocks: dict[int, tuple[float, float]] = {}
    for start, end, row in zip(edges, edges[1:], rows, strict=False):
        for label in {int(label) for label in row[5:]} - {0}:
            blocks[label] = (blocks.get(label, (start,))[0], end)
    if len({row[3] for row in rows}) > 1:
        logging.getLogger("mpcrail").warning("%s: amin varies, so the weakest is used", path)
    stops = [
        (end, row[4]) for end, row in zip(edges[1:], rows, strict=True) if row[4] or not row[0]
    ]
    return {
        "track": {
            "length_m": edges[-1],
            "speed_limits_kmh": [(at, row[2]) for at, row in moving],
            "gradients_permil": [(at, row[1] * slope) for at, row in moving],
        },
        "train": {
            "depart": head[0],
            "start_speed_kmh": head[1],
            "stops": [{"at_m": at, "dwell_s": dwell} for at, dwell in stops],
        },
        "braking": {"deceleration_ms2": min((abs(row[3]) for row in rows), default=0.0)},
        "blocks": blocks,
    }


def _read_train(path: Path) -> dict[str, Any]:
    lines = _lines(path)
    if len(lines) < 3:
        raise InputError(
            "should give the mass, three friction coefficients, and rows of speed and force"
        )
    curve = [_numbers(*line, 2) for line in lines[2:]]
    return {
        "mass_t": _numbers(*lines[0], 1)[0] / 1e3,
        "max_speed_kmh": 2000,
        "resistance": dict(
            zip(("a_n", "b_ns_per_m", "c_ns2_per_m2"), _numbers(*lines[1], 3), strict=True)
        ),
        "traction": {"curve_kn": [(speed * 3.6, force / 1e3) for speed, force in curve]},
    }


def _read_rules(path: Path, places: dict[str, dict[str, Any]]) -> list[dict[str, Any]]:
    rules = []
    for line, words in _lines(path):
        with within(f"line {line}"):
            verb = words[1].upper() if len(words) > 1 else ""
            if len(words) != {"INITIAL": 2, "BLOCK": 3, "UNBLOCK": 3}.get(verb):
                raise InputError("should read `1 BLOCK 3`, `4 UNBLOCK 5` or `6 INITIAL`")
            for label in words[::2]:
                if label not in places:
                    raise unknown("safety block", label, places)
            first, last = places[words[0]], places[words[::2][-1]]
            rules.append(
                {"initially_blocked": first}
                if verb == "INITIAL"
                else {f"{verb.lower()}s": last, "by": first}
            )
    if not rules:
        raise InputError(
            "holds no rules, so nothing would keep the trains apart; add them, or leave it out"
        )
    return rules


def read_blendinger(
    runs: Sequence[tuple[str | Path, str | Path]],
    blocks: str | Path | None = None,
    *,
    slope_unit: str = "percent",
) -> Scenario:
    """A scenario from (path file, train file) pairs and a safety-block file.

    Each train is a point on a track of its own, named after its path file, so only the file's rules
    keep the trains apart. The paper does not state the slope's unit.
    """
    if slope_unit not in SLOPE_UNITS:
        raise unknown("slope_unit", slope_unit, SLOPE_UNITS)
    keys: dict[str, Any] = {"stock": {}, "tracks": {}, "trains": []}
    places: dict[str, dict[str, Any]] = {}
    for path, train in runs:
        name = Path(path).stem
        with within(path):
            run = _read_path(Path(path), SLOPE_UNITS[slope_unit])
            for label, (start, end) in run["blocks"].items():
                if str(label) in places:
                    raise InputError(
                        f"safety block {label} is also on another path; number it anew"
                    )
                places[str(label)] = {"train": name, "from_m": start, "to_m": end}
        with within(train):
            keys["stock"][name] = _read_train(Path(train)) | {"braking": run["braking"]}
        keys["tracks"][name] = run["track"]
        keys["trains"].append(
            run["train"]
            | {"id": name, "stock": name, "route": [name], "controller": "time-optimal"}
        )
    if blocks is not None:
        with within(blocks):
            keys["rules"] = _read_rules(Path(blocks), places)
    return Scenario(**keys)
