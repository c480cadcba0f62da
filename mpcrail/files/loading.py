"""Scenarios from a file, from a line and a train, or built in."""

import os
import sys
from pathlib import Path
from typing import Any

from mpcrail.assembly.controllers import check_controllers, names_code
from mpcrail.errors import InputError, unknown, within
from mpcrail.readers import ttobench
from mpcrail.readers.decoding import read_mapping, split_choice
from mpcrail.readers.gtfs import is_feed
from mpcrail.readers.tables import is_table
from mpcrail.scenario.references import content_of, read_track, resolve_stock
from mpcrail.scenario.scenario import Scenario

_EXAMPLES = {
    path.stem: path for path in sorted((Path(__file__).parent.parent / "examples").rglob("*.yaml"))
}


def load(path: str | Path, *, allow_code: bool = False) -> Scenario:
    """Read a scenario, or a built-in one by name. `module:Class` in it needs `allow_code`."""
    path = find(path)
    with within(path):
        refuse_foreign(path)
        if is_table(path):
            raise InputError("is a table; name it in a scenario, or run it with --line and --train")
        data = read_mapping(path)
        refuse_foreign(path, data)
        if (content := content_of(data)) in ("line", "train", "study", "journey"):
            mend = "`mpcrail study`" if content == "study" else "--line and --train"
            raise InputError(f"holds a {content}, not a scenario; run it with {mend}")
        return scenario_from(data, path.parent, allow_code)


def refuse_foreign(path: Path, data: dict[str, Any] | None = None) -> None:
    """Name the command for what has to be imported first."""
    if data is None:
        kind = "a GTFS feed" * (path.suffix not in (".yaml", ".json") and is_feed(path))
        kind = kind or "a RailJSON infrastructure" * os.path.isfile(path / "infra.json")
    else:
        kind = "a RailJSON infrastructure" * (content_of(data) == "infrastructure")
    if kind:
        raise InputError(
            f"is {kind}; make a scenario of it with `mpcrail import {path} --out scenario.yaml`"
        )


def scenario_from(data: dict[str, Any], folder: Path, allow_code: bool) -> Scenario:
    """A scenario from the keys of a file in `folder`."""
    scenario = Scenario.model_validate(data, context={"folder": folder})
    for row, train in enumerate(scenario.trains):
        if names_code(train.controller) and not allow_code:
            raise InputError(
                f"trains[{row}].controller: this would run code; if you trust the file,"
                " pass --allow-code (in Python, allow_code=True)"
            )
    if allow_code and str(folder.resolve()) not in sys.path:
        sys.path.append(str(folder.resolve()))
    check_controllers(scenario)
    return scenario


def single_train(line: str | Path, train: str | Path) -> Scenario:
    """One train, a file or a built-in name, over a whole line with its stops, or on a journey."""
    name = split_choice(train)[0].stem[:200] or "train"
    journey, limits = dict[str, Any](), list[tuple[float, float]]()
    with within(line):
        data = {} if is_table(line) else read_mapping(split_choice(line)[0])
        if content_of(data) == "journey":
            journey, limits = ttobench.read_journey(data, str(line))
            line = ttobench.associated_track(data, Path(line))
    keys = {"tracks": {"line": read_track(line)}, "stock": {name: resolve_stock(train, Path())}}
    slow = [
        {"track": "line", "speed_kmh": kmh, "from_m": at, "to_m": at + 1e-3} for at, kmh in limits
    ]
    trains = [{"id": name, "stock": name, "route": ["line"]} | journey]
    with within(line if journey else ""):
        return Scenario.model_validate({**keys, "trains": trains, "temporary_limits": slow})


def examples() -> dict[str, str]:
    """The built-in scenarios and studies, as YAML text by name."""
    return {name: path.read_text("utf-8") for name, path in _EXAMPLES.items()}


def find(name: str | Path, folder: Path = Path()) -> Path:
    """A file, or else the built-in example of that name."""
    return folder / name if (folder / name).is_file() else _EXAMPLES.get(str(name), folder / name)


def example(name: str) -> Scenario:
    """A built-in scenario."""
    if name not in _EXAMPLES:
        raise unknown("example", name, _EXAMPLES)
    return load(_EXAMPLES[name])


def as_scenario(scenario: Scenario | str | Path) -> Scenario:
    return scenario if isinstance(scenario, Scenario) else load(scenario)
