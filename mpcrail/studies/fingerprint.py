"""What tells one study from another, in a way that no later release changes.

`format-1.json` lists the keys that each part had in the first release, and is never edited. Those
always count. A key that was added since counts only where it is not at its default.
"""

import hashlib
import json
from collections.abc import Iterable
from itertools import product
from pathlib import Path
from typing import Any

from mpcrail.assembly.controllers import BUILT_IN, FORMER_PATHS
from mpcrail.fields import Part
from mpcrail.studies.design import Design

REPORTING = ("keep", "demands_per_hour")  # these change what is reported, and none of the runs


def _as_class(path: str) -> str:
    return f"<class '{path.replace(':', '.')}'>"


def fingerprint(design: Design) -> str:
    listed = json.loads(Path(__file__).with_name("format-1.json").read_text("utf-8"))
    former = {_as_class(BUILT_IN[name]): _as_class(path) for path, name in FORMER_PATHS.items()}

    def encoded(value: Any) -> Any:
        if not isinstance(value, Part):
            return former.get(repr(value), repr(value))
        keys = listed.get(type(value).__name__, "").split()
        keys += value.model_dump(exclude={*keys, *REPORTING}, exclude_defaults=True)
        return {key: getattr(value, key) for key in keys}

    return hashlib.sha256(json.dumps(design, default=encoded).encode()).hexdigest()


def family(design: Design) -> str:
    """The same for a study and for any that extends it: by runs, repeats or swept values."""
    search = design.search and design.search.model_copy(
        update={"repeats": type(design.search).model_fields["repeats"].default}
    )
    changes = {"runs": 0, "sweep": {key: [] for key in design.sweep}, "search": search}
    return fingerprint(design.model_copy(update=changes))


def is_earlier_form(name: str, runs: Iterable[dict[str, Any]], designs: Iterable[Design]) -> bool:
    """Whether a journal with this name is one of these studies, or its start.

    Earlier releases named it by its whole fingerprint. Only a finished one's runs show its size.
    """
    designs = list(designs)
    if name in map(family, designs):
        return True
    seeds, seen = set(), {key: set[str]() for key in designs[0].sweep}
    for run in runs:
        seeds.add(run.get("seed"))
        for key, values in seen.items():
            values.add(json.dumps(run.get(key)))
    for design in designs:
        swept = {
            k: [v for v in design.sweep[k] if json.dumps(v, default=str) in seen[k]] for k in seen
        }
        for count, sweep in product((design.runs, len(seeds)), (design.sweep, swept)):
            if fingerprint(design.model_copy(update={"runs": count, "sweep": sweep})) == name:
                return True
    return False
