"""Stock and tracks from files, whose format is recognised by content."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, Literal

from mpcrail.errors import InputError, unknown, within
from mpcrail.readers import osrd, railtoolkit, ttobench
from mpcrail.readers.decoding import read_mapping, split_choice
from mpcrail.readers.profiles import read_curve, read_line
from mpcrail.readers.tables import is_table
from mpcrail.scenario.stock import BUILT_IN, Stock, built_in_stock
from mpcrail.scenario.track import Track

Content = Literal["scenario", "line", "train", "study", "journey", "infrastructure"]


def content_of(data: dict[str, Any]) -> Content | None:
    if "scenario" in data:
        return "study"
    if "timing points" in data:
        return "journey"
    if "track_sections" in data:
        return "infrastructure"
    schema = str(data.get("schema"))
    if "running-path" in schema or data.keys() & {"paths", "speed limits", "speed_limits_kmh"}:
        return "line"
    if "rolling-stock" in schema or data.keys() & {
        "vehicles",
        "mass",
        "mass_t",
        "cars",
        "max speed",
    }:
        return "train"
    if data.keys() & {"tracks", "trains", "format"}:
        return "scenario"
    return "line" if "stops" in data else None


def _read(reference: str | Path, expected: Content) -> tuple[dict[str, Any], str]:
    if is_table(reference):
        raise InputError("a table cannot hold a whole train; name it as a stock's `traction`")
    path, wanted = split_choice(reference)
    data = read_mapping(path)
    found = content_of(data)
    if found != expected:
        held = f"holds a {found}" if found else "is in no known format"
        raise InputError(
            f"{held}; give a {expected} as mpcrail, railtoolkit, TTOBench or OSRD write it"
        )
    return data, wanted


def read_track(reference: str | Path) -> Track:
    with within(reference):
        if is_table(reference):
            return Track.model_validate(read_line(reference))
        data, wanted = _read(reference, "line")
        if "schema" in data or "paths" in data:
            data = railtoolkit.read_track(data, str(reference), wanted)
        elif "speed limits" in data or "stops" in data:
            data = ttobench.read_track(data)
        return Track.model_validate(data)


def read_stock(reference: str | Path) -> Stock:
    with within(reference):
        data, wanted = _read(reference, "train")
        if "schema" in data or "vehicles" in data:
            data = railtoolkit.read_train(data, str(reference), wanted)
        elif data.keys() & {"railjson_version", "effort_curves"}:
            data = osrd.read_train(data, wanted)
        elif not data.keys() & {"mass_t", "cars"}:
            data = ttobench.read_train(data, str(reference))
        return Stock.model_validate(_with_curve(data, Path(reference).parent))


def _with_curve(stock: Any, folder: Path) -> Any:
    """`traction`, or its `curve_kn`, may name a table."""
    traction = stock.get("traction") if isinstance(stock, dict) else None
    keys = traction if isinstance(traction, dict) else {"curve_kn": traction}
    if not isinstance(name := keys.get("curve_kn"), str | Path):
        return stock
    with within(f"traction: {folder / name}"):
        curve = read_curve(folder / name)
    return stock | {"traction": keys | {"curve_kn": curve} if keys is traction else curve}


def _resolve(part: Any, read: Callable[[str | Path], Stock | Track]) -> Any:
    """A part is a mapping, a reference, or a mapping that changes keys of its `base`."""
    if isinstance(part, str | Path):
        return read(part)
    if isinstance(part, dict) and isinstance(part.get("base"), str | Path):
        changes = {key: value for key, value in part.items() if key != "base"}
        base = read(part["base"]).model_dump()
        sections = [
            k for k, v in changes.items() if isinstance(v, dict) and isinstance(base.get(k), dict)
        ]
        return base | changes | {key: base[key] | changes[key] for key in sections}
    return part


def resolve_stock(part: Any, folder: Path) -> Any:
    def read(reference: str | Path) -> Stock:
        if reference in BUILT_IN:
            return built_in_stock(str(reference))
        if not Path(reference).suffix and not (folder / reference).exists():
            raise unknown("built-in stock", str(reference), BUILT_IN)
        return read_stock(folder / reference)

    return _resolve(_with_curve(part, folder), read)


def resolve_track(part: Any, folder: Path) -> Any:
    return _resolve(part, lambda reference: read_track(folder / reference))
