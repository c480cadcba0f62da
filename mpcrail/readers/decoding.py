"""The one way from a file's bytes to data: size limit, encoding, then JSON or YAML 1.2."""

import codecs
import json
import logging
import os
import re
from pathlib import Path
from typing import Any
from unicodedata import normalize

from mpcrail.errors import InputError
from mpcrail.readers.yaml_text import MAX_DEPTH, read_yaml

MAX_BYTES = 256 << 20
INPUTS: set[Path] = set()  # the files read so far, which no result may replace
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def split_choice(reference: str | Path) -> tuple[Path, str]:
    """`file#id` picks one of the paths, trains, modes or sheets in a file."""
    head, mark, wanted = str(reference).rpartition("#")
    goes_on = "/" in wanted or os.sep in wanted or Path(wanted).suffix[1:].isalpha()  # as a path
    chosen = mark and Path(head).suffix and not goes_on
    return (Path(head), wanted) if chosen else (Path(reference), "")


def read_bytes(path: Path) -> bytes:
    try:
        if not path.is_file():
            raise InputError("is not a file" if path.exists() else "no such file; check the path")
        if path.stat().st_size > MAX_BYTES:
            raise InputError(f"is larger than the limit of {MAX_BYTES >> 20} MB; split it")
        INPUTS.add(path.resolve())
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}") from None


def read_text(path: Path) -> str:
    return decoded(read_bytes(path), path)


def decoded(raw: bytes, path: object) -> str:
    """UTF-8, UTF-16 or UTF-32; anything else is taken as Windows-1252, with a warning."""
    encoding = next((name for mark, name in _MARKS if raw.startswith(mark)), "utf-8")
    if encoding == "utf-8" and b"\0" in raw[:2]:
        encoding = "utf-16-le" if raw[0] else "utf-16-be"
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError:
        if encoding != "utf-8":
            raise InputError(f"is not valid {encoding.upper()}; save it as UTF-8") from None
        text = raw.decode("cp1252", "replace")
        if "\0" not in text:
            logging.getLogger("mpcrail").warning("%s: not UTF-8, so read as Windows-1252", path)
    if "\0" in text:
        raise InputError("is not a text file; save it as UTF-8")
    return re.sub(r"\r\n?", "\n", normalize("NFC", text).lstrip("\ufeff").rstrip("\x1a"))


def read_mapping(path: Path) -> dict[Any, Any]:
    """The mapping in a JSON or YAML file."""
    if not isinstance(data := read_data(path), dict):
        raise InputError("is empty" if data is None else "should hold a mapping of keys to values")
    return data


def read_data(path: Path) -> Any:
    text = read_text(path)
    try:
        data = _parse(text, strictly_json=path.suffix.lower() == ".json")
    except RecursionError:
        raise InputError(f"is nested deeper than the limit of {MAX_DEPTH} levels") from None
    if re.search(r"\\[uU]0*[dD][89a-fA-F]", text):
        try:
            json.dumps(data, ensure_ascii=False, skipkeys=True, default=str).encode()
        except UnicodeEncodeError:
            raise InputError("holds a \\u escape that is half a character; retype it") from None
    return data


def _parse(text: str, strictly_json: bool) -> Any:
    if text.lstrip().startswith("{") or (strictly_json and text.strip()):
        try:
            return json.loads(text, object_pairs_hook=_without_repeats)
        except json.JSONDecodeError as error:
            if strictly_json:
                raise InputError(f"line {error.lineno}: not valid JSON: {error.msg}") from None
        except InputError:
            raise
        except ValueError:
            raise InputError("holds a number that is too long") from None
    return read_yaml(text)


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    mapping = dict(pairs)
    if len(mapping) < len(pairs):
        seen: set[str] = set()
        repeated = next(key for key, _ in pairs if key in seen or seen.add(key))  # type: ignore[func-returns-value]
        raise InputError(f"the key {repeated!r} is given twice; keep one")
    return mapping
