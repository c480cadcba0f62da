"""A scenario, written as a file."""

import json
from pathlib import Path
from typing import Any

from mpcrail.assembly.controllers import controller_path
from mpcrail.errors import InputError
from mpcrail.scenario.scenario import Scenario


def write_scenario(scenario: Scenario, path: Path, title: str) -> None:
    """As YAML that needs no other file, and that gives the very same run."""
    from ruamel.yaml import YAML

    keys: dict[str, Any] = {"format": scenario.format} | scenario.model_dump(exclude_defaults=True)
    for train, written in zip(scenario.trains, keys["trains"], strict=True):
        if not isinstance(chosen := train.controller, str | dict):
            written["controller"] = controller_path(chosen)
    yaml = YAML(typ="safe", pure=True)
    yaml.sort_base_mapping_type_on_output = False  # type: ignore[assignment]
    try:
        with path.open("w", encoding="utf-8", newline="\n") as file:
            file.write(f"# {title}\n")
            yaml.dump(json.loads(json.dumps(keys)), file)
    except OSError as error:
        raise InputError(f"{path}: cannot write the scenario: {error.strerror}") from None
