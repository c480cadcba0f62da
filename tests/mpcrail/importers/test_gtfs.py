"""GTFS feeds: the two real ones, made-up ones with the usual traps, and broken ones."""

import csv
import zipfile
from datetime import datetime

import numpy as np
import pytest
from helpers import data
from pytest import approx
from random_railways.checker import check
from typer.testing import CliRunner

import mpcrail
from mpcrail.cli.commands import app
from mpcrail.text import clock

KM = 1 / 111.195  # degrees north
WEEK = "service_id,monday,tuesday,wednesday,thursday,friday,saturday,sunday,start_date,end_date"
TIMES = "trip_id,stop_sequence,stop_id,arrival_time,departure_time,shape_dist_traveled"
FEED = {
    "routes": "route_id,route_short_name,route_type\nr,S1,2\nb,Bus,3",
    "stops": f"stop_id,stop_name,stop_lat,stop_lon\nA,Alt,50,8\nB,Böhl,{50 + 3 * KM},8\n"
    f"C,Cham,{50 + 7 * KM},8",
    "calendar": f"{WEEK}\nw,1,1,1,1,1,0,0,20250106,20250131",
    "trips": "route_id,service_id,trip_id,block_id\nr,w,007,x\nr,w,1e3,x\nb,w,bus,",
    "stop_times": f"{TIMES}\n007,1,A,23:50:00,23:50:00,5\n007,2,B,,,8.2"
    "\n007,10,C,24:00:00,24:00:00,12.5"
    "\n1e3,1,C,24:05:00,24:05:00,0\n1e3,2,A,24:12:00,24:12:00,7.5",
}


@pytest.fixture
def feed(tmp_path):
    def write(**changes):
        (folder := tmp_path / "feed").mkdir(exist_ok=True)
        for name, text in (FEED | changes).items():
            if text is not None:
                (folder / f"{name}.txt").write_text(text, "utf-8")
        return folder

    return write


def saved(imported, folder):
    imported.save(folder / "scenario.yaml")
    scenario = mpcrail.load(folder / "scenario.yaml")
    assert scenario == imported.scenario
    return scenario


def test_a_small_feed(feed, tmp_path):
    imported = mpcrail.import_scenario(feed())
    there, back = saved(imported, tmp_path).trains
    assert (there.id, there.depart, there.arrive, back.id, back.formed_from) == (
        "007",
        85_800,
        86_400,
        "1e3",
        "007",
    )
    assert back.route == ["-C.1", "C>B", "B.2", "B>A", "A.2"]
    assert "kilometres" in " ".join(imported.assumed)
    assert "Bus" in " ".join(imported.left_out)
    result = mpcrail.run(imported.scenario)
    assert result.ok
    assert result.punctuality(5) == 1
    assert result.stops.position_m[:3].diff()[1:].tolist() == approx([3200, 4300])


def test_the_user_sets_stock_speed_blocks_and_dwell(feed):
    scenario = mpcrail.import_scenario(
        feed(), train="crh3", speed_kmh=90, block_m=1000, dwell_s=50
    ).scenario
    track, train = scenario.tracks["A>B"], scenario.trains[0]
    assert (track.speed_limits_kmh, len(track.signals_m)) == ([(0, 90)], 2)
    assert (scenario.stock_of(train).mass_t, train.stops[0].dwell_s) == (480, 50)


def test_frequencies_and_a_calendar_of_single_dates(feed):
    folder = feed(
        calendar=None,
        calendar_dates="service_id,date,exception_type\nw,20250301,1",
        frequencies="trip_id,start_time,end_time,headway_secs\n007,6:00:00,6:30:00,600",
    )
    trains = mpcrail.import_scenario(folder, date="2025-03-01").scenario.trains
    assert [(t.id, t.arrive) for t in trains[:3]] == [
        (f"007@6:{n}0:00", 22_200 + 600 * n) for n in range(3)
    ]


@pytest.mark.parametrize(
    ("changes", "options", "words"),
    [
        ({"routes": "route_id,route_type\nr,3\nb,700"}, {}, "no rail trips"),
        ({}, {"route": "b"}, "no rail trips on that route"),
        ({}, {"route": "S2"}, "unknown route 'S2'"),
        ({}, {"date": "2025-01-11"}, "no rail service on 2025-01-11.*such as 2025-01-06"),
        (
            {"calendar_dates": "service_id,date,exception_type\nw,20250107,2"},
            {"date": "2025-01-07"},
            "no rail service",
        ),
        (
            {"frequencies": "trip_id,start_time,end_time,headway_secs\n007,23:00:00,1:00:00,600"},
            {},
            "frequencies.txt: trip '007': runs backwards",
        ),
        ({}, {"date": "7 January"}, "not a date"),
        ({}, {"speed_kmh": float("nan")}, "speed_kmh"),
        ({}, {"schedule": "x.json"}, "takes no schedule"),
        *(({name: None}, {}, f"{name}.txt: is missing") for name in FEED),
        ({"stops": "stop_id\nA\nB"}, {}, "trip '007': the stop 'C' is not in stops.txt"),
        (
            {"stop_times": FEED["stop_times"].replace("24:00", "0:00")},
            {},
            "trip '007': runs backwards in time at 'Cham'",
        ),
        (
            {"stop_times": FEED["stop_times"].replace("12.5", "6")},
            {},
            "trip '007': runs backwards at 'Cham'",
        ),
        (
            {"stop_times": FEED["stop_times"].replace("24:12:00", "")},
            {},
            "no time at its first or last",
        ),
        ({"stop_times": FEED["stop_times"].replace(",", ";")}, {}, "has no column trip_id"),
    ],
)
def test_a_broken_feed_is_refused_by_name(feed, changes, options, words):
    with pytest.raises(mpcrail.InputError, match=words):
        mpcrail.import_scenario(feed(**changes), **options)


def test_a_zip_that_unpacks_past_the_limit_is_refused(feed, tmp_path):
    with zipfile.ZipFile(
        path := tmp_path / "feed.zip", "w", zipfile.ZIP_DEFLATED, compresslevel=1
    ) as archive:
        for file in feed().iterdir():
            archive.write(file, f"inner/{file.name}")
    assert len(mpcrail.import_scenario(path).scenario.trains) == 2
    with (
        zipfile.ZipFile(path, "a", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
        archive.open("inner/shapes.txt", "w") as big,
    ):
        for _ in range(257):
            big.write(bytes(1 << 20))
    with pytest.raises(mpcrail.InputError, match="size limit of 256 MB"):
        mpcrail.import_scenario(path)


def test_run_and_check_name_the_command(feed):
    for source in (
        feed(),
        feed() / "stop_times.txt",
        data("gtfs/hyderabad-metro.zip"),
        data("railjson/tiny_infra/infra.json"),
    ):
        for call in (mpcrail.run, mpcrail.check):
            with pytest.raises(mpcrail.InputError, match="`mpcrail import "):
                call(source)


def test_the_command_keeps_an_edited_scenario(feed, tmp_path):
    (out := tmp_path / "day.yaml").write_text("edited")
    done = CliRunner().invoke(
        app, ["import", str(feed()), "--out", str(out), "--date", "2025-01-07"]
    )
    assert (done.exit_code, "Assumed:" in done.output, "# Assumed:" in out.read_text()) == (
        0,
        True,
        True,
    )
    assert (tmp_path / "day.earlier-1.yaml").read_text() == "edited"


@pytest.mark.parametrize("name", ["yes", "a: b #c", '"q"', "-x", "1.5", "東京 \x85", "[x]", "a,b"])
def test_any_name_survives_the_file(feed, tmp_path, name):
    quoted = '"' + name.replace('"', '""') + '"'
    folder = feed(
        stops=FEED["stops"].replace("B,Böhl", f"{quoted},{quoted}"),
        stop_times=FEED["stop_times"].replace(",B,", f",{quoted},"),
    )
    assert saved(mpcrail.import_scenario(folder), tmp_path).trains[0].stops[0].at == name.strip()


def random_feed(seed):
    """A line with a branch and a ring. Locals and expresses, in rosters, timed to the minute."""
    rng = np.random.default_rng(seed)
    gap, kind = [(0.5, 0), (1.2, 1), (4.0, 2)][seed % 3]
    places = {f"m{n}": (n * gap, 0.0) for n in range(8)} | {
        f"b{n}": (3 * gap, n * gap) for n in (1, 2, 3)
    }
    main = [f"m{n}" for n in range(8)]
    patterns = [main, main[::3] + main[-1:], [*main[:4], "b1", "b2", "b3"], main[2:6]]
    ring = ["m3", "b1", "b2", "m5", "m4", "m3"]
    stops = [
        f"{name},{name.upper()},{50 + y * KM},{8 + x * KM / np.cos(np.radians(50))}"
        for name, (y, x) in places.items()
    ]
    trips, times, unit = [], [], rng.choice([1000, 1, 0.6214, 0])
    for block in range(10):
        stations, time = [*patterns, ring][rng.integers(5)], 21_600 + 60 * int(rng.integers(60))
        for number in range(rng.integers(1, 6)):
            trips.append(f"r,w,{block}-{number},{block if seed % 2 else ''}")
            covered = 0.0
            for row, name in enumerate(stations):
                km = row and float(np.hypot(*np.subtract(places[name], places[stations[row - 1]])))
                time, covered = (
                    time + 60 * int(np.ceil(row and 0.7 + km * (2.0, 1.2, 0.7)[kind])),
                    covered + km,
                )
                wait = 60 * int(rng.choice([0] * 9 + [4]))
                times.append(
                    f"{block}-{number},{row},{name},{clock(time)},{clock(time + wait)},"
                    f"{covered * unit or ''}"
                )
                time += wait
            stations, time = (
                stations if stations is ring else stations[::-1],
                time + 60 * int(rng.integers(12)),
            )
    return {
        "routes": f"route_id,route_type\nr,{kind}",
        "stops": "\n".join(["stop_id,stop_name,stop_lat,stop_lon", *stops]),
        "trips": "\n".join(["route_id,service_id,trip_id,block_id", *trips]),
        "stop_times": "\n".join([TIMES, *times]),
    }


@pytest.mark.parametrize("seed", range(12))
def test_a_random_feed_runs_to_time(feed, seed):
    result = mpcrail.run(
        mpcrail.import_scenario(feed(**random_feed(seed))).scenario, baseline=False
    )
    assert result.ok
    assert result.punctuality() >= 0.95
    assert check(result.scenario, result.trajectory).certain == {}


def test_the_caltrain_weekday(tmp_path):
    scenario = saved(mpcrail.import_scenario(data("gtfs/caltrain"), date="2024-10-02"), tmp_path)
    with data("gtfs/caltrain/stop_times.txt").open() as file:
        last = {row["trip_id"]: row for row in csv.DictReader(file)}
    result = mpcrail.run(scenario, baseline=False, trajectory=False)
    assert (result.ok, len(scenario.trains)) == (True, 112)
    assert result.punctuality() >= 0.95
    covered = result.stops.groupby("train").position_m.agg(np.ptp)
    for train in scenario.trains:
        assert clock(train.arrive) == last[train.id]["arrival_time"]
        assert covered[train.id] == approx(float(last[train.id]["shape_dist_traveled"]), rel=0.01)


def test_the_hyderabad_weekday_on_one_line():
    scenario = mpcrail.import_scenario(data("gtfs/hyderabad-metro.zip"), route="BLUE").scenario
    result = mpcrail.run(scenario, baseline=False, trajectory=False)
    assert (result.ok, len(scenario.trains)) == (True, 462)
    assert result.punctuality() >= 0.95
    assert sum(train.formed_from is not None for train in scenario.trains) > 400


def test_no_trip_vanishes_and_an_empty_optional_file_is_no_fault(feed):
    folder = feed(
        frequencies="trip_id,start_time,end_time,headway_secs\n007,6:00:00,6:00:00,600",
        trips=FEED["trips"] + "\nr,never,ghost,",
        calendar_dates="",
    )
    found = mpcrail.import_scenario(folder, date=datetime(2025, 1, 7, 12))
    assert [train.id for train in found.scenario.trains] == ["007@6:00:00", "1e3"]
    assert "in no calendar: ghost" in " ".join(found.left_out)


def test_trams_and_trains_share_no_track(feed):
    routes, trips = FEED["routes"] + "\nt,Tram,0", FEED["trips"].replace("r,w,007", "t,w,007")
    times = FEED["stop_times"].replace("1,C,24:05", "1,A,24:05").replace("2,A,24:12", "2,C,24:12")
    tram, train = mpcrail.import_scenario(
        feed(routes=routes, trips=trips, stop_times=times)
    ).scenario.trains
    assert (len(tram.route), len(train.route), set(tram.route) & set(train.route)) == (5, 3, set())
