"""The files of a GTFS feed, in a zip or a folder, as rows."""

import csv
import zlib
from collections.abc import Iterator
from io import BytesIO, StringIO
from pathlib import Path, PurePosixPath
from zipfile import BadZipFile, ZipFile

from mpcrail.errors import InputError
from mpcrail.readers.decoding import MAX_BYTES, decoded, read_bytes

FILES = ("stop_times.txt", "trips.txt", "stops.txt", "routes.txt")
_BROKEN = (BadZipFile, zlib.error, EOFError, OSError, ValueError, RuntimeError, NotImplementedError)


def is_feed(path: Path) -> bool:
    """A folder or a zip that is meant as one, or one of such a folder's files."""
    try:
        folder = path.parent if path.name in FILES else path
        if folder.is_dir():
            return sum((folder / name).is_file() for name in FILES) >= 2
        if not path.is_file():
            return False
        with ZipFile(path) as archive:
            return any(PurePosixPath(name).name in FILES for name in archive.namelist())
    except _BROKEN:
        return path.suffix.lower() == ".zip"


class Feed:
    def __init__(self, path: Path) -> None:
        self._folder, self._zip = path.parent if path.name in FILES else path, None
        self._members: dict[str, str] = {}
        if self._folder.is_dir():
            return
        raw = read_bytes(path)
        try:
            self._zip = ZipFile(BytesIO(raw))
        except _BROKEN:
            raise InputError("is not a whole zip file; fetch it again") from None
        if sum(member.file_size for member in self._zip.infolist()) > MAX_BYTES:
            raise InputError(
                f"unpacks to more than the size limit of {MAX_BYTES >> 20} MB; cut it down to the"
                " routes that you need"
            )
        names = [PurePosixPath(name) for name in self._zip.namelist()]
        homes = [name.parent for name in names if name.name in FILES]
        home = min(homes, key=lambda folder: len(folder.parts), default=None)
        self._members = {
            n.name: s for n, s in zip(names, self._zip.namelist(), strict=True) if n.parent == home
        }

    def has(self, name: str) -> bool:
        """An optional file that is empty counts as absent."""
        return self._exists(name) and bool(self._bytes(name).strip(b" \t\r\n\xef\xbb\xbf"))

    def _exists(self, name: str) -> bool:
        return name in self._members if self._zip else (self._folder / name).is_file()

    def _bytes(self, name: str) -> bytes:
        if not self._exists(name):
            raise InputError("is missing from the feed; add it")
        if self._zip is None:
            return read_bytes(self._folder / name)
        try:
            with self._zip.open(self._members[name]) as member:
                return member.read(MAX_BYTES)
        except _BROKEN:
            raise InputError("cannot be unpacked; fetch the zip again") from None

    def rows(self, name: str, required: str, optional: str = "") -> Iterator[list[str]]:
        """The cells of these columns, whose names have spaces between them."""
        reader = csv.reader(
            StringIO(decoded(self._bytes(name), name)), skipinitialspace=True, strict=True
        )
        try:
            header = [cell.strip().lower() for cell in next(filter(any, reader), [])]
            for column in required.split():
                if column not in header:
                    raise InputError(
                        f"has no column {column}; add it, with commas between the columns"
                    )
            width, columns = len(header), f"{required} {optional}".split()
            places = [header.index(column) if column in header else width for column in columns]
            for cells in filter(any, reader):
                if any(cells[width:]):
                    raise InputError(f"line {reader.line_num}: has more values than the header")
                cells.extend([""] * (width + 1 - len(cells)))
                yield [cells[place].strip() for place in places]
        except csv.Error as error:
            raise InputError(f"line {reader.line_num}: not valid CSV: {error}") from None
