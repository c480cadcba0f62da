"""`mpcrail.import_scenario`: recognises the source, and hands it to its importer."""

import datetime
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from mpcrail.errors import InputError, within
from mpcrail.files.loading import single_train
from mpcrail.importers.gtfs import Choices, Railway
from mpcrail.importers.imported import Imported, some
from mpcrail.importers.railjson import add_neutral_sections, read_infrastructure
from mpcrail.importers.schedules import add_example, add_trains, read_schedules, router_of
from mpcrail.importers.trips import read_trips
from mpcrail.readers.decoding import read_data, read_mapping, split_choice
from mpcrail.readers.gtfs import Feed, is_feed
from mpcrail.readers.osrd import is_thermal
from mpcrail.readers.tables import is_table
from mpcrail.scenario.references import content_of, resolve_stock

File = str | Path
Stocks = dict[str, dict[str, Any]]
RANGES = {"speed_kmh": (5, 600), "block_m": (20, 1e5), "dwell_s": (0, 3600)}


def import_scenario(
    source: File,
    *,
    date: str | datetime.date | None = None,
    route: str | Sequence[str] = (),
    train: File | Sequence[File] = (),
    schedule: File | None = None,
    speed_kmh: float | None = None,
    block_m: float | None = None,
    dwell_s: float | None = None,
) -> Imported:
    """A scenario from a GTFS feed, a RailJSON infrastructure, or a line or journey with a train.

    `date`, `route` and the three numbers are for GTFS, and `schedule` is for RailJSON.
    """
    path, routes = Path(source), [route] if isinstance(route, str) else list(route)
    trains = [train] if isinstance(train, str | Path) else list(train)
    numbers = {"speed_kmh": speed_kmh, "block_m": block_m, "dwell_s": dwell_s}
    for key, (least, most) in RANGES.items():
        if (value := numbers[key]) is not None and not least <= value <= most:
            raise InputError(f"{key}: should be from {least} to {most:g}, not {value:g}")
    stocks = {_stock_name(each): _stock_keys(each) for each in trains}
    notes = Imported(f"Imported from {path.absolute().name}")
    with within(path):
        if is_feed(path):
            _refuse("a GTFS feed", {"schedule": schedule, "second train": trains[1:] or None})
            trips = read_trips(Feed(path), date, routes, notes)
            Railway(trips, Choices(next(iter(stocks.items()), None), **numbers), notes).describe(
                notes
            )
        else:
            path = path / "infra.json" if (path / "infra.json").is_file() else path
            data = {} if is_table(path) else read_mapping(split_choice(path)[0])
            if data and content_of(data) not in ("infrastructure", "line", "journey"):
                raise InputError("is no GTFS feed, RailJSON infrastructure, line or journey")
            _refuse("this file", {"date": date, "route": routes or None, **numbers})
            if content_of(data) == "infrastructure":
                thermal = {_stock_name(each) for each in trains if _is_thermal(each)}
                _railjson(data, schedule, stocks, thermal, notes)
            else:
                _refuse(
                    "a line or a journey",
                    {"schedule": schedule, "second train": trains[1:] or None},
                )
                notes.keys = single_train(path, (*trains, "crh3")[0]).model_dump(
                    exclude_defaults=True
                )
                notes.assumed += [] if trains else ["The stock is the built-in crh3 (--train)."]
        assert notes.scenario.trains  # refuses what could not be run
    return notes


def _refuse(kind: str, options: dict[str, Any]) -> None:
    for name in (name for name, value in options.items() if value is not None):
        raise InputError(f"{kind} takes no {name}; leave it out")


def _stock_name(reference: File) -> str:
    path = split_choice(reference)[0]
    with within(path):
        name = read_mapping(path).get("name") if path.is_file() and path.suffix == ".json" else None
    return (name if isinstance(name, str) and name else path.stem)[:200]


def _stock_keys(reference: File) -> dict[str, Any]:
    keys: dict[str, Any] = resolve_stock(reference, Path()).model_dump(exclude_defaults=True)
    return keys


def _is_thermal(reference: File) -> bool:
    path, mode = split_choice(reference)
    data = read_mapping(path) if path.is_file() and not is_table(path) else {}
    return "effort_curves" in data and is_thermal(data, mode)


def _railjson(
    data: dict[str, Any], schedule: File | None, stocks: Stocks, thermal: set[str], notes: Imported
) -> None:
    file, standby = read_infrastructure(data, notes), next(iter(stocks), "crh3")
    notes.keys["stock"] = stocks
    if schedule is None:
        add_example(file, standby, notes)
        notes.assumed += [] if stocks else ["The stock is the built-in crh3 (--train)."]
    else:
        router_of(notes.keys)  # so that a fault in the tracks is not blamed on the schedule
        with within(schedule):
            schedules = read_schedules(read_data(Path(schedule)))
            wanted = list(dict.fromkeys(each.rolling_stock_name for each in schedules))
            add_trains(file, schedules, {n: n if n in stocks else standby for n in wanted}, notes)
        if missing := [name for name in wanted if name not in stocks]:
            notes.assumed.append(
                f"{standby} stands in for {some(missing)} (--train, once for each)."
            )
    add_neutral_sections(file.neutral_sections, thermal, notes)
