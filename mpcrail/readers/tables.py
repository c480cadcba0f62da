"""Tables as spreadsheets save them: any delimiter, a title above, empty rows, any letter case."""

import csv
import re
from collections.abc import Mapping
from dataclasses import dataclass
from io import StringIO
from itertools import compress, zip_longest
from pathlib import Path

from mpcrail.errors import InputError, unknown
from mpcrail.fields import seconds
from mpcrail.readers.decoding import read_bytes, read_text, split_choice
from mpcrail.readers.headings import Headings, check_unused, key_of, with_units
from mpcrail.readers.workbooks import Grid, read_sheets

_SPREADSHEET_ERROR = re.compile(r"#N/A|#NV|#[A-Z/0]+[!?]")
_QUANTITY = re.compile(r"_(m|s|kmh|kn|permil|n)$")
_PLACES = ("position_m", "to_m", "at_m")
HEADER_WITHIN = 30  # rows
SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx", ".xlsm", ".xls", ".ods")


@dataclass
class Row:
    line: int
    cells: dict[str, str]  # by column, without the empty ones
    factors: Mapping[str, float]
    decimal_mark: str
    clocks: set[str]  # the columns whose heading says hh:mm

    def number(self, column: str) -> float:
        text = re.sub(r"[\s'\u2019]", "", self.text(column)).replace("\u2212", "-")
        if column in _PLACES and (
            chainage := re.fullmatch(r"(\d{1,5})\+(\d{3}(?:[.,]\d+)?)", text)
        ):
            if self.factors[column] not in (0.0, 1.0, 1e3):
                raise InputError(f"{column}: {text!r} is km+m, but the heading has another unit")
            return 1e3 * int(chainage[1]) + float(chainage[2].replace(",", "."))
        if not self.factors[column]:
            raise InputError(f"{column}: {text[:40]!r} has no unit; add one to the heading")
        grouped = re.fullmatch(r"[-+]?[1-9]\d{0,2}([.,])\d{3}(\1\d{3})*((?!\1)[.,]\d+)?", text)
        if grouped and (grouped[2] or grouped[3]):
            text = text.replace(grouped[1], "")
        elif grouped and grouped[1] != self.decimal_mark:
            raise InputError(f"{column}: {text!r} is ambiguous; write it without a thousands mark")
        if not re.fullmatch(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d\d?)?", text[:40]) or text[40:]:
            raise InputError(
                f"{column}: {self.cells[column][:40]!r} is not a number; write it like 1234.5"
            )
        value, factor = float(text.replace(",", ".")), self.factors[column]
        return value if factor == 1 else float(f"{value * factor:.14g}")

    def time(self, column: str) -> float:
        text = self.text(column)
        if match := re.fullmatch(r"(\d\d?)(:[\d:]+)\s*([ap])\.?m\.?", text, re.I):
            text = f"{int(match[1]) % 12 + 12 * (match[3].lower() == 'p')}{match[2]}"
        doubtful = r"\d\d?[.,]\d\d|0\d+|[01][.,]\d{3,}"  # 8.05, 0805, or a share of a day
        if re.fullmatch(doubtful, text) or (column in self.clocks and ":" not in text):
            raise InputError(f"{column}: {text!r} is ambiguous; write hh:mm, or whole seconds")
        return float(seconds(text.replace(",", "."))) if ":" in text else self.number(column)

    def duration(self, column: str) -> float:
        text = self.text(column)
        if text.count(":") == 1:
            raise InputError(f"{column}: {text!r} is ambiguous; write a number, or hh:mm:ss")
        return self.time(column) if ":" in text else self.number(column)

    def text(self, column: str) -> str:
        if column not in self.cells:
            raise InputError(f"{column}: is empty; fill it in")
        return self.cells[column]


class NoHeaderError(InputError):
    """The file is not this kind of table."""


def is_table(reference: str | Path) -> bool:
    return split_choice(reference)[0].suffix.lower() in SUFFIXES


def _sheets(raw: bytes, wanted: str) -> dict[str, Grid]:
    sheets = read_sheets(raw)
    if wanted and wanted not in sheets:
        raise unknown("sheet", wanted, sheets)
    return {wanted: sheets[wanted]} if wanted else sheets


def _split(text: str) -> dict[str, Grid]:
    """The text's cells under each delimiter."""
    try:
        return {
            mark: list(csv.reader(StringIO(text), delimiter=mark, skipinitialspace=True))
            for mark in ",;\t|"
        }
    except csv.Error as error:
        raise InputError(f"not valid CSV: {error}") from None


def read_table(reference: str | Path, headings: Headings, required: tuple[str, ...]) -> list[Row]:
    """The rows below the header. `file.xlsx#sheet` picks a sheet."""
    path, wanted = split_choice(reference)
    raw = read_bytes(path)
    if raw.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("is an old or a locked workbook; save it as xlsx or CSV, with no password")
    text = None if raw.startswith(b"PK\x03\x04") else read_text(path)
    nearest: tuple[set[str], list[str]] = (set(), [])
    tables = {}
    for name, grid in (_sheets(raw, wanted) if text is None else _split(text)).items():
        for line, cells in enumerate(grid[:HEADER_WITHIN]):
            joined = with_units(cells, grid[line + 1] if line + 1 < len(grid) else [], headings)
            found = {
                headings[key].column for key in map(key_of, joined or cells) if key in headings
            }
            if found >= set(required):
                tables[name] = joined or cells, grid, line + bool(joined)
                break
            nearest = max(nearest, (found, cells), key=lambda pair: len(pair[0]))
    if not tables:
        missing = ", ".join(name for name in required if name not in nearest[0])
        others = [repr(cell[:40]) for cell in nearest[1] if cell and key_of(cell) not in headings]
        raise NoHeaderError(
            f"has no header row with the column(s) {missing}; add one, with any unit in its name"
            + (f". Not understood: {', '.join(others[:10])}" if others else "")
        )
    first = next(iter(tables))
    if len(tables) > 1 and text is None:
        raise InputError(f"has such a table on {', '.join(tables)}; pick one as FILE#{first}")
    if text is not None:
        _require_closed_quotes(text, first)
    return _rows(*tables[first], headings, first == ";")


def _require_closed_quotes(text: str, delimiter: str) -> None:
    text = re.sub(rf'" +(?=[{delimiter}\n])', '"', text)
    reader = csv.reader(StringIO(text), delimiter=delimiter, skipinitialspace=True, strict=True)
    line = 0
    try:
        for _ in reader:
            line = reader.line_num
    except csv.Error:
        raise InputError(
            f"line {line + 1}: a quote is not closed at the cell's end; mend it"
        ) from None


def _is_comment(cells: list[str]) -> bool:
    return cells[0].startswith("# ") or (cells[0].startswith("#") and not any(cells[1:]))


def _decimal_mark(body: Grid, semicolons: bool) -> str:
    """The mark that the unambiguous numbers use, else the one that goes with the delimiter."""
    telling = re.compile(r"-?(?:\d+([.,])(?:\d\d?|\d{4,})|0([.,])\d+)")
    marks = {m[1] or m[2] for cells in body for cell in cells if (m := telling.fullmatch(cell))}
    return "".join(marks) or ("," if semicolons else ".")


def _rows(
    header: list[str], grid: Grid, last: int, headings: Headings, semicolons: bool
) -> list[Row]:
    """`last` is the header's last row."""
    keys, factors = [key_of(cell) for cell in header], {}
    for column, factor, *_ in (headings[key] for key in keys if key in headings):
        if column in factors:
            raise InputError(f"has two columns for {column}; keep one")
        factors[column] = factor
    check_unused(header, headings)
    body = [[cell.strip() for cell in cells] for cells in grid[last + 1 :]]
    numeric = [key in headings and _QUANTITY.search(headings[key][0]) for key in keys]
    mark, rows = _decimal_mark([list(compress(cells, numeric)) for cells in body], semicolons), []
    clocks = {
        headings[k][0]
        for k, c in zip(keys, header, strict=True)
        if k in headings and ":" in c.strip(": ")
    }
    for line, cells in enumerate(body, last + 2):
        if error := next(filter(_SPREADSHEET_ERROR.fullmatch, cells), None):
            raise InputError(f"line {line}: holds the spreadsheet error {error}; mend that cell")
        if any(cells) and not _is_comment(cells):
            if any(cell and not key for key, cell in zip_longest(keys[1:], cells[1:])):
                raise InputError(
                    f"line {line}: has more values than the header; name, quote or remove them"
                )
            values = {
                headings[key][0]: cell.removesuffix("%") if key.endswith("percent") else cell
                for key, cell in zip(keys, cells, strict=False)
                if cell and key in headings
            }
            rows += [Row(line, values, factors, mark, clocks)] if values else []
    if not rows:
        raise InputError("has a header but no rows")
    return rows
