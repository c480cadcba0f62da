"""What tells one study from another, in a way that no later release changes.

`format-1.json` lists the keys that each part had in the first release, and is never edited. Those
always count. A key that was added since counts only where it is not at its default.
"""

import hashlib
import json
from pathlib import Path
from typing import Any

from mpcrail.assembly.controllers import BUILT_IN, FORMER_PATHS
from mpcrail.fields import Part
from mpcrail.studies.design import Design


def _as_class(path: str) -> str:
    return f"<class '{path.replace(':', '.')}'>"


def fingerprint(design: Design) -> str:
    listed = json.loads(Path(__file__).with_name("format-1.json").read_text("utf-8"))
    former = {_as_class(BUILT_IN[name]): _as_class(path) for path, name in FORMER_PATHS.items()}

    def encoded(value: Any) -> Any:
        if not isinstance(value, Part):
            return former.get(repr(value), repr(value))
        keys = listed.get(type(value).__name__, "").split()
        keys += value.model_dump(exclude={*keys, "keep"}, exclude_defaults=True)
        return {key: getattr(value, key) for key in keys}

    return hashlib.sha256(json.dumps(design, default=encoded).encode()).hexdigest()
