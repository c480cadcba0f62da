"""Timetables, what is refused before a run, the papers' files, and prediction."""

import pandas as pd
import pytest
from helpers import SIMPLE, line, run, scenario
from pytest import approx

import mpcrail

PLATFORMS = {"platforms_m": {"A": 200, "Böhl": 4000, "C": 9000}}
TABLE = [
    ["Train", "Stock", "Route", "Station", "Arrival", "Departure"],
    ["r1", "s", "t", "A", "", "8:05"],
    ["r1", "", "", "Böhl", "8:09", "08:10:30"],
    ["r1", "", "", "C", "25:10:00", ""],
]


@pytest.mark.parametrize(
    ("delimiter", "encoding", "title"),
    [(",", "utf-8", ""), (";", "cp1252", "Winter\n\n"), ("\t", "utf-16", "")],
)
def test_a_timetable_from_a_table(tmp_path, delimiter, encoding, title):
    text = title + "\r\n".join(delimiter.join(row) for row in TABLE) + f"\r\n{delimiter * 5}\r\n"
    (tmp_path / "t.csv").write_bytes(text.encode(encoding))
    loaded = mpcrail.Scenario(
        stock={"s": SIMPLE}, tracks={"t": line(10_000) | PLATFORMS}, timetable=tmp_path / "t.csv"
    )
    stops = mpcrail.run(loaded, controller="time-optimal").stops
    assert list(stops.platform) == ["A", "Böhl", "C"]
    assert list(stops.departure_s[:2]) == [29_100, 29_430]
    assert stops.arrival_delay_s[2] == approx(29_430 + 280 - 90_600)


def test_a_service_every_n_minutes():
    train = {
        "depart": "08:00",
        "every_min": 20,
        "until": "09:00",
        "stops": [{"at_m": 500, "depart": "08:03"}],
    }
    trains = scenario(trains=[train]).trains
    assert [(t.id, t.depart / 60, t.stops[0].depart / 60) for t in trains] == [
        (f"a-{n + 1}", 480 + 20 * n, 483 + 20 * n) for n in range(4)
    ]


@pytest.mark.parametrize(
    ("train", "keys", "message"),
    [
        ({"route": ["t", "u"]}, {}, "train 'a': route: unknown track 'u'"),
        ({"route": ["t", "-t"]}, {}, "formed_from"),
        ({"stops": ["Bühl"]}, {}, "unknown platform on its route 'Bühl'; use one of: A, Böhl, C"),
        ({"stops": ["C", "A"]}, {}, "order in which the train meets them"),
        (
            {"depart": 90, "stops": [{"at": "A", "arrive": 60}]},
            {},
            "timetable of 'a' runs backwards",
        ),
        ({"formed_from": "z"}, {}, "formed_from: unknown train 'z'"),
        ({}, {"rules": [{"initially_blocked": "a@t:2"}]}, r"rules\[0\]: 't' has no block 2"),
        ({}, {"rules": [{"initially_blocked": "z@t"}]}, "unknown train 'z'"),
        ({}, {"rules": [{"blocks": "a@t"}]}, "sets of keys"),
        (
            {},
            {"order": [{"track": "u", "trains": ["a", "b"]}]},
            r"order\[0\]: train 'a': unknown track",
        ),
        ({}, {"connections": [{"train": "a", "feeder": "b", "at": "C"}]}, "does not stop at 'C'"),
        ({}, {"crossings": [{"t": 5, "u": 5}]}, r"crossings\[0\]: unknown track 'u'"),
        ({}, {"signalling": {"aspects": 4}}, "aspects has no meaning under fixed-block"),
    ],
)
def test_refused_by_name(train, keys, message):
    with pytest.raises(mpcrail.InputError, match=message):
        scenario(track=PLATFORMS, trains=[train, {}], **keys)


def test_trajectories_thinned_streamed_or_left_out(tmp_path):
    case = scenario(trains=[{}, {"depart": 600}], step_s=0.01)
    whole = mpcrail.run(case).trajectory
    streamed = mpcrail.run(case, trajectory=tmp_path / "t.csv")
    pd.testing.assert_frame_equal(streamed.trajectory, whole)
    assert list(tmp_path.iterdir()) == [tmp_path / "t.csv"]
    assert list(mpcrail.run(case, sample_s=200).trajectory.time_s) == [
        0,
        200,
        400,
        530,
        600,
        800,
        1000,
        1130,
    ]
    assert mpcrail.run(case, trajectory=False).trajectory.empty


def test_the_files_of_section_10_3(tmp_path):
    rows = "1000.0 0.0 72.0 -0.5 0.0 0 {0} int_1\n0.0 0.0 0.0 -0.5 20.0 {0} {1} halt\n"
    rows += "2000.0 {2} 72.0 -0.5 0.0 0 {1} int_2\n"
    (tmp_path / "A").write_text("# start\n0.0\n0.0\n3\n" + rows.format(1, 2, 0.0) + "# END\n")
    (tmp_path / "B").write_text("5.0\n0.0\n3\n" + rows.format(3, 4, 0.8))
    (tmp_path / "train").write_text("# mass\n100000\n0.0 0.0 0.0\n0.0 100000.0\n0.1 100000.0\n")
    (tmp_path / "blocks").write_text("#\n3 INITIAL\n2 UNBLOCK 3\n")
    runs = [(tmp_path / name, tmp_path / "train") for name in "AB"]
    loaded = mpcrail.read_blendinger(runs, tmp_path / "blocks")
    result = mpcrail.run(loaded)
    assert loaded.tracks["B"].gradients_permil == [(0, 0), (1000, 8)]
    assert result.trains.arrival_s["A"] == approx(80 + 20 + 130)
    assert result.stops.query("train == 'B'").departure_s.iloc[1] == approx(230, abs=1)
    (tmp_path / "blocks").write_text("3 BLOCK 9\n")
    with pytest.raises(mpcrail.InputError, match="blocks: line 1: unknown safety block '9'"):
        mpcrail.read_blendinger(runs, tmp_path / "blocks")


def reports(result, *times):
    rows = result.trajectory[result.trajectory.time_s.isin(times)]
    return list(zip(rows.train, rows.time_s, rows.position_m, strict=True))


@pytest.mark.parametrize("now", [100, 400, 620, 900])
def test_a_prediction_from_positions_alone(now):
    case = mpcrail.example("six-trains")
    truth = mpcrail.run(case, controller="time-optimal")
    gone = truth.trains.query(f"arrival_s < {now}")
    seen = reports(truth, now - 20, now - 10, now) + list(
        zip(gone.index, gone.arrival_s, gone.final_position_m, strict=True)
    )
    prediction = mpcrail.predict(case, seen)
    speeds = truth.trajectory.query(f"time_s == {now}").set_index("train").speed_ms * 3.6
    # A signal that cleared between the reports cannot be seen in them; all else is exact.
    hindered = truth.conflicts.query(f"time_s < {now} < time_s + duration_s + 60").train
    free = speeds.drop(hindered, errors="ignore")
    assert prediction.trains.speed_kmh[free.index].to_numpy() == approx(free.to_numpy(), abs=0.1)
    assert prediction.trains.arrival_s.to_numpy() == approx(
        truth.trains.arrival_s.to_numpy(), abs=31
    )


def test_a_slow_train_is_seen_to_be_slow():
    prediction = mpcrail.predict(scenario(), [("a", 300, 3000), ("a", 400, 4000)])
    assert prediction.trains.speed_kmh["a"] == approx(36)
    assert prediction.trains.arrival_s["a"] == approx(400 + 10 + (6000 - 150 - 400) / 20 + 40)


def test_what_ifs():
    case = mpcrail.example("join")
    seen = reports(mpcrail.run(case, controller="time-optimal"), 190, 200)
    swapped = mpcrail.predict(case, seen, order={"common": ["two", "one"]}).trains.change_s
    assert swapped["two"] < -100 < 0 < swapped["one"]
    held = mpcrail.predict(case, seen, hold={"one": 120}).trains.change_s
    assert held["one"] > 120
    assert held["two"] == approx(held["one"], abs=2)
    with pytest.raises(mpcrail.InputError, match="runs backwards"):
        mpcrail.predict(case, [("one", 1, 500), ("one", 2, 400)])


def test_every_plot_is_drawn(tmp_path):
    run(track=line(10_000, 1000), trains=[{"arrive": 500, "every_min": 1, "count": 8}]).save(
        tmp_path
    )
    assert len(list(tmp_path.glob("*.png"))) == 5
