"""Scenarios from a file, from a line and a train, or built in."""

import sys
from pathlib import Path

from mpcrail.controllers import check_controllers, names_code
from mpcrail.errors import InputError, unknown, within
from mpcrail.files.decoding import read_mapping
from mpcrail.files.parts import content_of, read_stock, read_track, resolve_stock, split_choice
from mpcrail.scenario import Scenario

EXAMPLES = Path(__file__).parent.parent / "examples"


def load(path: str | Path, *, allow_code: bool = False) -> Scenario:
    """Read a scenario. It may name a `module:Class` controller only with `allow_code`."""
    path = Path(path)
    with within(path):
        data = read_mapping(path)
        if (content := content_of(data)) in ("line", "train"):
            raise InputError(f"holds a {content}, not a scenario; run it with --line and --train")
        scenario = Scenario.model_validate(data, context={"folder": path.parent})
        for row, train in enumerate(scenario.trains):
            if names_code(train.controller):
                if not allow_code:
                    raise InputError(
                        f"trains[{row}].controller: this would run code; if you trust the file,"
                        " pass --allow-code (in Python, allow_code=True)"
                    )
                if (folder := str(path.parent.resolve())) not in sys.path:
                    sys.path.append(folder)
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
    """Validate a scenario, line or train. Returns what it holds, or raises `InputError`."""
    with within(path):
        content = content_of(read_mapping(split_choice(path)[0]))
    if content == "line":
        return f"a line of {read_track(path).length_m / 1000:g} km"
    if content == "train":
        return f"a train of {read_stock(path).mass_t:g} t"
    scenario = load(path, allow_code=allow_code)
    return f"a scenario with {len(scenario.trains)} train(s) on {len(scenario.tracks)} track(s)"


def examples() -> dict[str, str]:
    """The built-in scenarios, as YAML text by name."""
    return {path.stem: path.read_text("utf-8") for path in sorted(EXAMPLES.glob("*.yaml"))}


def example(name: str) -> Scenario:
    """A built-in scenario."""
    if name not in examples():
        raise unknown("example", name, examples())
    return load(EXAMPLES / f"{name}.yaml")
