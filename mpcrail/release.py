"""The name of the code that is running, as results record it."""

import hashlib
from collections.abc import Iterable
from functools import cache
from pathlib import Path

VERSION = "0.2.0"


def digest(files: Iterable[Path]) -> str:
    """The same on every platform, whatever its line ends."""
    text = b"".join(file.read_bytes() for file in files).replace(b"\r", b"")
    return hashlib.sha256(text).hexdigest()[:12]


@cache
def code() -> str:
    """The version and a digest of the source, since a version is not raised at every change."""
    root = Path(__file__).resolve().parent.parent
    files = [
        file for name in ("mpcrail", "planners", "plant") for file in (root / name).rglob("*.py")
    ]
    return f"{VERSION}+{digest(sorted(files, key=lambda file: file.parts))}"
