"""Every reader, given a damaged file, either reads it or raises `InputError`."""

import json
from contextlib import suppress
from functools import reduce
from operator import getitem
from random import Random

import pytest
from helpers import SIMPLE, data
from openpyxl import Workbook
from ruamel.yaml import YAML

import mpcrail
from mpcrail.readers.timetable import read_reports

TABLES = {
    "line": "km,speed_kmh,gradient_permil,station,signal\n0,80,0,A,\n1.5,60,2.5,,x\n4,,,B,\n",
    "curve": "speed_kmh;force_kn\n0;200\n40,5;180\n120;60\n",
    "timetable": "train,stock,route,at,arrive,depart\n1,crh3,t,A,,8:05\n1,,,B,8:30:00,\n",
    "reports": "train,time_s,position_m\none,8:05,100\ntwo,30,2000.5\n",
}
EXAMPLES = ("regional", "join", "six-trains", "single-line", "platoon", "margin-study")
PUBLIC = (
    "osrd/fast_rolling_stock.json",
    "ttobench/tracks/00_var_speed_limit_100.json",
    "ttobench/trains/NL_Intercity_VIRM6.json",
    "railtoolkit/schema/running-path/valid/path.yaml",
    "railtoolkit/schema/rolling-stock/valid/vehicles.yaml",
)
SCRAPS = [b"", *b'\0 \xff " , ; : - # [ { &a *a 1e999 nan -1 0 !!python/none'.split(), b"\n", b"\t"]
VALUES = [
    None,
    True,
    -1,
    0,
    1e-300,
    1e300,
    10**400,
    "",
    "x",
    "\0",
    "\ud800",
    [],
    [[]],
    [0],
    {},
    {"x": 1},
]


def damaged_bytes(raw, random):
    for _ in range(random.randint(1, 3)):
        at = random.randrange(len(raw) + 1)
        raw = raw[:at] + random.choice(SCRAPS) + raw[at + random.choice((0, 1, 3, 20, 10**6)) :]
    return raw


def places(value, path=()):
    keys = (
        value
        if isinstance(value, dict)
        else range(len(value[:3]))
        if isinstance(value, list)
        else ()
    )
    for key in keys:
        yield (*path, key)
        yield from places(value[key], (*path, key))


def damaged_values(keys, random):
    keys = json.loads(json.dumps(keys))
    *path, last = random.choice(list(places(keys)))
    parent = reduce(getitem, path, keys)
    if random.random() < 0.15:
        del parent[last]
    else:
        parent[last] = random.choice(VALUES)
    return json.dumps(keys).encode()


def refusals(read, path, versions):
    count = 0
    for raw in versions:
        path.write_bytes(raw)
        count += 1
        with suppress(mpcrail.InputError):
            read(path)
            count -= 1
    return count


@pytest.mark.parametrize("name", [*EXAMPLES, *PUBLIC, "stock"])
def test_damaged_yaml_and_json(tmp_path, name):
    texts = mpcrail.examples() | {"stock": json.dumps(SIMPLE)}
    text, random = texts.get(name) or data(name).read_text("utf-8"), Random(name)
    keys = YAML(typ="safe", pure=True).load(text)
    versions = [damaged_bytes(text.encode(), random) for _ in range(30)]
    versions += [damaged_values(keys, random) for _ in range(200)]
    assert refusals(mpcrail.check, tmp_path / "file.yaml", versions) > 50


@pytest.mark.parametrize("suffix", [".csv", ".xlsx"])
@pytest.mark.parametrize("kind", TABLES)
def test_damaged_tables(tmp_path, kind, suffix):
    track = {"length_m": 4000, "speed_limits_kmh": [[0, 80]], "platforms_m": {"A": 0, "B": 4000}}
    read = {
        "reports": read_reports,
        "timetable": lambda path: mpcrail.Scenario(tracks={"t": track}, timetable=str(path)),
    }.get(kind, mpcrail.check)
    path, random = tmp_path / f"file{suffix}", Random(kind)
    path.write_text(TABLES[kind])
    if suffix == ".xlsx":
        book = Workbook()
        for row in TABLES[kind].splitlines():
            book.active.append(row.split(";" if ";" in row else ","))
        book.save(path)
    read(path)
    raw = path.read_bytes()
    assert refusals(read, path, [damaged_bytes(raw, random) for _ in range(200)]) > 50
