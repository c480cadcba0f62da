"""Timetables, and what is refused before a run."""

import pytest
from helpers import SIMPLE, line, scenario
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
