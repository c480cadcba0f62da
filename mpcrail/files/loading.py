"""Scenarios from a file, from a line and a train, or built in."""

import sys
from contextlib import suppress
from pathlib import Path
from typing import Any

from mpcrail.controllers import check_controllers, names_code
from mpcrail.errors import InputError, unknown, within
from mpcrail.files.decoding import read_mapping, split_choice
from mpcrail.files.parts import content_of, read_stock, read_track, resolve_stock
from mpcrail.files.profiles import read_curve, read_line
from mpcrail.files.tables import NoHeaderError, is_table
from mpcrail.files.timetable import read_timetable
from mpcrail.scenario import Scenario
from mpcrail.track import Track

_EXAMPLES = {
    path.stem: path for path in sorted((Path(__file__).parent.parent / "examples").rglob("*.yaml"))
}


def load(path: str | Path, *, allow_code: bool = False) -> Scenario:
    """Read a scenario, or a built-in one by name. `module:Class` in it needs `allow_code`."""
    path = find(path)
    with within(path):
        if is_table(path):
            raise InputError("is a table; name it in a scenario, or run it with --line and --train")
        data = read_mapping(path)
        if (content := content_of(data)) in ("line", "train", "study"):
            mend = "`mpcrail study`" if content == "study" else "--line and --train"
            raise InputError(f"holds a {content}, not a scenario; run it with {mend}")
        return scenario_from(data, path.parent, allow_code)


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
    """One train, a file or a built-in name, over the whole of a line with its stops."""
    name = split_choice(train)[0].stem[:200] or "train"
    return Scenario.model_validate(
        {
            "tracks": {"line": read_track(line)},
            "stock": {name: resolve_stock(train, Path())},
            "trains": [{"id": name, "stock": name, "route": ["line"]}],
        }
    )


def check(path: str | Path, *, allow_code: bool = False) -> str:
    """Validate a scenario, study, line, train or table, and say what it holds."""
    path = find(path)
    with within(path):
        if is_table(path):
            return _check_table(path)
        content = content_of(read_mapping(split_choice(path)[0]))
    if content == "study":
        from mpcrail.studies.study import load_design

        design = load_design(path, allow_code)
        return f"a study of {design.runs} run(s) at {len(design.points())} point(s)"
    if content == "line":
        return f"a line of {read_track(path).length_m / 1000:g} km"
    if content == "train":
        return f"a train of {read_stock(path).mass_t:g} t"
    scenario = load(path, allow_code=allow_code)
    return f"a scenario with {len(scenario.trains)} train(s) on {len(scenario.tracks)} track(s)"


def _check_table(path: Path) -> str:
    with suppress(NoHeaderError):
        return f"a timetable of {len(read_timetable(path))} train(s)"
    with suppress(NoHeaderError):
        return f"a traction curve of {len(read_curve(path))} point(s)"
    return f"a line of {Track.model_validate(read_line(path)).length_m / 1000:g} km"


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
