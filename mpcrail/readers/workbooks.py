"""The sheets of an xlsx workbook, as the text that their cells stand for."""

import warnings
from datetime import datetime, time, timedelta
from io import BytesIO
from typing import Any
from unicodedata import normalize
from zipfile import ZipFile

from mpcrail.errors import InputError
from mpcrail.readers.decoding import MAX_BYTES

MAX_CELLS = 20_000_000
Grid = list[list[str]]


def read_sheets(raw: bytes) -> dict[str, Grid]:
    from openpyxl import load_workbook

    try:
        if sum(entry.file_size for entry in ZipFile(BytesIO(raw)).infolist()) > MAX_BYTES:
            raise InputError(f"unpacks beyond the limit of {MAX_BYTES >> 20} MB; split it")
        with warnings.catch_warnings(action="ignore"):  # of styles and extensions that it drops
            values, formulas = (
                load_workbook(BytesIO(raw), read_only=True, data_only=only)
                for only in (True, False)
            )
            return {
                sheet.title: _grid(sheet, formulas[sheet.title])
                for sheet in values.worksheets
                if sheet.sheet_state == "visible"
            }
    except InputError:
        raise
    except Exception as error:  # a damaged archive fails anywhere in zipfile, zlib or the XML
        raise InputError(
            f"is not a readable xlsx workbook ({type(error).__name__}); save it again as xlsx or"
            " CSV"
        ) from None


def _grid(values: Any, formulas: Any) -> Grid:
    values.reset_dimensions()  # some programs state them wrongly
    formulas.reset_dimensions()
    grid, count = [], 0
    for cells, sources in zip(values.iter_rows(), formulas.iter_rows(), strict=True):
        if (count := count + len(cells) + 1) > MAX_CELLS:
            raise InputError(f"has more than the limit of {MAX_CELLS:,} cells; split it")
        for cell, source in zip(cells, sources, strict=True):
            if source.data_type == "f" and cell.value is None and cell.data_type != "str":
                raise InputError(
                    f"{source.coordinate}: this formula was never calculated; open the workbook"
                    " in a spreadsheet and save it"
                )
        grid.append([_text(cell) for cell in cells])
    return grid


def _text(cell: Any) -> str:
    value = cell.value
    if isinstance(value, datetime) and value.year == 1900:  # 25:10 shown as 01:10
        value = value - datetime(1899, 12, 31)
    elif isinstance(value, time):
        value = datetime.combine(datetime.min, value) - datetime.min
    if isinstance(value, timedelta):
        minutes, seconds = divmod(round(value.total_seconds(), 3), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:06.3f}"
    if isinstance(value, int | float) and not isinstance(value, bool):
        return f"{value * 100:.15g}%" if "%" in cell.number_format else f"{value:.15g}"
    return "" if value is None else normalize("NFC", str(value))
