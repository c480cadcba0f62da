"""A table's headings: a name and a unit, each known only by its whole spelling."""

import logging
import re
from collections.abc import Mapping
from difflib import get_close_matches
from itertools import zip_longest
from typing import NamedTuple

from mpcrail.errors import InputError

_PER_MILLE = re.compile(r"\u2030|%[o0\u00b0\u00ba](?!\w)|[o0\u00b0\u00ba]/[o0\u00b0\u00ba]{2}")
_SPELT = {"onein": "1 in N", "mmm": "mm/m", "mkm": "m/km", "kmh": "km/h", "ms": "m/s"}


class Heading(NamedTuple):
    column: str
    factor: float  # its unit in the column's; 0 where each value must show its own
    name: str
    unit: str = ""


Headings = Mapping[str, Heading]


def measured(column: str, units: Mapping[str, float], *names: str) -> Headings:
    """Each of the names with each of the units."""
    return {
        f"{name}_{unit}": Heading(column, factor, name, unit)
        for name in names
        for unit, factor in units.items()
    }


def named(column: str, *others: str) -> Headings:
    return {name: Heading(column, 1.0, name) for name in (column, *others)}


def key_of(heading: str) -> str:
    """`Speed limit (km/h)` and `speed_limit_kmh` are one heading."""
    text = _PER_MILLE.sub(" permil ", heading.casefold())
    text = re.sub(r"%(?=[\s)\]]|$)", " percent", text).replace("%", " percentsign")
    text = re.sub(r"\b1\s*(?:in|[:/])(?:\s*[nx]\b|(?=\s*(?:[)\]]|$)))", " onein", text)
    text = re.sub(r"hh?:mm(:ss)?", "", text).replace("/", "")
    return "_".join(word for word in re.findall(r"[^\W_]+", text) if word != "in")


def with_units(cells: list[str], below: list[str], headings: Headings) -> list[str]:
    """The header joined with the row below, if that is a row of units. Else nothing."""
    pairs = [(cell, f"{cell} ({unit})") for cell, unit in zip_longest(cells, below, fillvalue="")]
    if any(re.fullmatch(r"[-+]?\d[\d.,+]*", cell.strip()) for cell in below):
        return []
    if not any(key_of(both) in headings and key_of(both) != key_of(cell) for cell, both in pairs):
        return []
    return [cell if _stands_alone(cell, both, headings) else both for cell, both in pairs]


def _stands_alone(cell: str, both: str, headings: Headings) -> bool:
    return key_of(both) not in headings and (key_of(cell) in headings or not cell)


def check_unused(header: list[str], headings: Headings) -> None:
    """Refuse a heading that looks like a column which the table lacks. Warn of any other."""
    given = {headings[key].column for key in map(key_of, header) if key in headings}
    given |= (
        {"gradient_permil", "gradient_n"} if given & {"gradient_permil", "gradient_n"} else set()
    )
    absent = {each.name: each for each in headings.values() if each.column not in given}
    for cell in header:
        key = key_of(cell)
        if not key or key in headings or key.startswith(("note", "comment", "remark")):
            continue
        words = key.split("_")
        for start in ("_".join(words[:count]) for count in range(len(words), 0, -1)):
            for name in get_close_matches(start, absent, 1, 0.8):
                units = [
                    _SPELT.get(each.unit, each.unit)
                    for each in headings.values()
                    if each.name == name and each.unit
                ]
                if units or start == key:
                    mend = f", with one of the units {', '.join(units)}" if units else ""
                    raise InputError(
                        f"unknown column {cell[:60]!r}; did you mean {name!r}"
                        + mend
                        + "? If not, rename it to start with `note`"
                    )
        logging.getLogger("mpcrail").warning("the column %.60r is not used", cell)
