"""Tables as spreadsheets save them: any delimiter, a title above, empty rows, any letter case."""

import csv
import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from mpcrail.errors import InputError, unknown
from mpcrail.fields import seconds
from mpcrail.files.decoding import read_text

HEADER_WITHIN = 30  # rows


@dataclass
class Row:
    line: int
    cells: dict[str, str]  # by column, without the empty ones
    decimal_comma: bool

    def number(self, column: str) -> float:
        text = re.sub(r"[\s'\u2019]", "", self.text(column)).replace("\u2212", "-")
        if self.decimal_comma and "," in text:
            text = text.replace(".", "").replace(",", ".")
        elif self.decimal_comma and re.fullmatch(r"-?[1-9]\d{0,2}(\.\d{3})+", text):
            raise InputError(f"{column}: {text!r} is ambiguous; write it without a thousands point")
        try:
            return float(text)
        except ValueError:
            raise InputError(
                f"{column}: {self.cells[column]!r} is not a number; write it like 1234.5"
            ) from None

    def time(self, column: str) -> float:
        text = self.text(column)
        if match := re.fullmatch(r"(\d\d?)(:[\d:]+)\s*([ap])\.?m\.?", text, re.I):
            text = f"{int(match[1]) % 12 + 12 * (match[3].lower() == 'p')}{match[2]}"
        if re.fullmatch(r"\d\d?[.,]\d\d", text):
            raise InputError(f"{column}: {text!r} is ambiguous; write hh:mm, or whole seconds")
        return float(seconds(text)) if ":" in text else self.number(column)

    def text(self, column: str) -> str:
        if column not in self.cells:
            raise InputError(f"{column}: is empty; fill it in")
        return self.cells[column]


def _key(heading: str) -> str:
    """`Speed limit (km/h)` and `speed_limit_kmh` are one heading."""
    text = heading.casefold().replace("\u2030", "permil").replace("%", "percent").replace("/", "")
    return "_".join(re.findall(r"[^\W_]+", text))


def read_table(path: Path, headings: Mapping[str, str], required: tuple[str, ...]) -> list[Row]:
    """The rows below the header. `headings` maps each accepted heading to its column."""
    text = read_text(path)
    best: list[str] = []
    for delimiter in ",;\t|":
        try:
            grid = list(
                csv.reader(
                    text.splitlines(keepends=True), delimiter=delimiter, skipinitialspace=True
                )
            )
        except csv.Error as error:
            raise InputError(f"not valid CSV: {error}") from None
        for line, cells in enumerate(grid[:HEADER_WITHIN]):
            found = [headings[_key(cell)] for cell in cells if _key(cell) in headings]
            if set(required) <= set(found):
                return _rows(grid, line, headings, delimiter != ",")
            best = max(best, found, key=len)
    missing = ", ".join(name for name in required if name not in best)
    raise InputError(f"has no header row with the column(s) {missing}; add one")


def _rows(
    grid: list[list[str]], header: int, headings: Mapping[str, str], comma: bool
) -> list[Row]:
    columns = []
    for cell in grid[header]:
        if (
            _key(cell)
            and _key(cell) not in headings
            and not _key(cell).startswith(("note", "comment", "remark"))
        ):
            raise unknown("column", _key(cell), headings)
        columns.append(headings.get(_key(cell)))
        if columns[-1] and columns[-1] in columns[:-1]:
            raise InputError(f"has two columns for {columns[-1]}; keep one")
    body = [[cell.strip() for cell in cells] for cells in grid[header + 1 :]]
    comma = comma and not any(
        re.fullmatch(r"-?\d+\.(\d\d?|\d{4,})", c) for cells in body for c in cells
    )
    rows = []
    for line, cells in enumerate(body, header + 2):
        if any(cells) and not cells[0].startswith("#"):
            if any(cells[len(columns) :]):
                raise InputError(
                    f"line {line}: has more values than the header; quote or remove them"
                )
            rows.append(
                Row(line, {c: v for c, v in zip(columns, cells, strict=False) if c and v}, comma)
            )
    if not rows:
        raise InputError("has a header but no rows")
    return rows
