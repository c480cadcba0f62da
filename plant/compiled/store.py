"""Keeps the kernels' machine code on disk: in the package if a wheel brought it, or in a cache.

A file is named by its kernel and its fingerprint, and begins with a checksum. One that is damaged
or cannot be read counts as absent, and one that cannot be written is done without.
"""

import hashlib
import json
import os
import re
from collections.abc import Iterable
from contextlib import suppress
from functools import cache
from pathlib import Path

from plant.compiled.fingerprint import CHECKS_BOUNDS
from plant.compiled.machine import Code, target

ROOT = Path(__file__).resolve().parents[2]
SHIPPED = Path(__file__).resolve().parent / "shipped"
INDEX = "index.json"
KEPT_VERSIONS = 8  # of each kernel, so that undoing an edit or changing branch compiles nothing
CHECKSUM_BYTES = 32


def caches() -> list[Path]:
    """List the folders for compiled code. The first that can be written takes what is new."""
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        return [Path(chosen, "mpcrail")]
    own = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA")
    return [
        Path(__file__).resolve().parent / "__pycache__" / "kernels",
        Path(own or os.path.expanduser("~/.cache"), "mpcrail"),
    ]


def _stem(name: str) -> str:
    return re.sub(r"\W", ".", name)


def file_name(name: str, fingerprint: str) -> str:
    return f"{_stem(name)}-{fingerprint}.kernel"


def read(name: str, fingerprint: str) -> Code | None:
    for folder in (SHIPPED, *caches()):
        with suppress(OSError):
            stored = (folder / file_name(name, fingerprint)).read_bytes()
            checksum, rest = stored[:CHECKSUM_BYTES], stored[CHECKSUM_BYTES:]
            if checksum == _checksum(fingerprint, rest):
                heading, _, content = rest.partition(b"\n")
                symbol, *needs = heading.decode().split()
                return Code(symbol, needs, content)
    return None


def _checksum(fingerprint: str, data: bytes) -> bytes:
    return hashlib.sha256(fingerprint.encode() + data).digest()


def write(folder: Path, name: str, fingerprint: str, code: Code) -> None:
    """Write the file under another name first, since another process may be reading."""
    rest = " ".join([code.symbol, *code.needs]).encode() + b"\n" + code.content
    path = folder / file_name(name, fingerprint)
    partial = path.with_suffix(f".{os.getpid()}")
    folder.mkdir(parents=True, exist_ok=True)
    try:
        partial.write_bytes(_checksum(fingerprint, rest) + rest)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def keep(name: str, fingerprint: str, code: Code) -> bool:
    """Put new code into a cache, and say whether one took it."""
    for folder in caches():
        try:
            write(folder, name, fingerprint, code)
        except OSError:
            continue
        with suppress(OSError):
            for old in sorted(_versions(folder, name), key=os.path.getmtime)[:-KEPT_VERSIONS]:
                old.unlink()
        return True
    return False


def _versions(folder: Path, name: str) -> list[Path]:
    with suppress(OSError):
        return list(folder.glob(file_name(name, "*")))
    return []


def was_used(name: str) -> bool:
    """Say whether any state of this kernel has been compiled here."""
    return any(_versions(folder, name) for folder in caches())


def _source_digest(files: Iterable[str]) -> str:
    source = b"".join((ROOT / file).read_bytes() for file in files)
    return hashlib.sha256(source.replace(b"\r", b"")).hexdigest()


def write_index(fingerprints: dict[str, str], files: list[str]) -> None:
    """Say which source and which machine the shipped kernels are for."""
    index = {"target": target().name, "source": _source_digest(files), "files": files}
    (SHIPPED / INDEX).write_text(json.dumps(index | {"kernels": fingerprints}, indent=1), "utf-8")


@cache
def shipped() -> dict[str, str]:
    """Give the fingerprints of the wheel's kernels, if they fit this machine and this source.

    They are then not worked out again, so a wheel serves every version of Python.
    """
    with suppress(OSError, ValueError, KeyError, TypeError):
        index = json.loads((SHIPPED / INDEX).read_text("utf-8"))
        fits = index["target"] == target().name and not CHECKS_BOUNDS
        if fits and index["source"] == _source_digest(index["files"]):
            return dict(index["kernels"])
    return {}
