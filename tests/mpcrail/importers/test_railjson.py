"""OSRD's infrastructures and schedules, against OSRD's own times."""

import json

import pytest
from helpers import changed, data, fastest
from pytest import approx

import mpcrail


def imported(folder, name="small_infra", trains=None, edit=None):
    infra = json.loads(data(f"railjson/{name}/infra.json").read_text())
    if edit:
        edit(infra)
    (folder / "infra.json").write_text(json.dumps(infra))
    (schedule := folder / "trains.json").write_text(json.dumps(trains))
    stock = data("railjson/fast_rolling_stock.json")
    found = mpcrail.import_scenario(folder, train=stock, schedule=schedule if trains else None)
    found.save(folder / "scenario.yaml")
    return found, mpcrail.load(folder / "scenario.yaml")


@pytest.mark.parametrize(
    ("route", "places", "arrivals", "kwh"),
    [
        (
            "TA1 TA3 TA6 TC0 TD0 TD2 TE3 TE1 TE0 TF0 TF1",
            [12000, 42050, 49353],
            [396.6, 1035.8, 1354.3],
            2373,
        ),
        ("TA0 TA6 TC1 TD0 TD2 TG0 TH0 TH1", [12000, 26500, 43000], [396.6, 831.6, 1296.5], 2198),
    ],
)
def test_osrds_arrivals_on_small_infra(tmp_path, route, places, arrivals, kwh):
    _, scenario = imported(tmp_path)
    train = {
        "id": "t",
        "stock": "fast_rolling_stock",
        "depart": 60,
        "start_m": 500,
        "end_m": 500 + places[-1],
    }
    train |= {
        "route": signed(scenario, route.split()),
        "stops": [{"at_m": 500 + at, "dwell_s": 60} for at in places[:-1]],
    }
    result = fastest(changed(scenario, trains=[train]))
    assert result.stops.arrival_s[1:].tolist() == approx(arrivals, abs=5)
    assert result.trains.energy_kwh.t == approx(kwh, rel=0.01)


def signed(scenario, tracks):
    """Each with the sign that the links give it."""
    moves = [link.tracks for link in scenario.links]
    moves += [[f"-{leg}".replace("--", "") for leg in move[::-1]] for move in moves]
    route = tracks[:1]
    for track in tracks[1:]:
        route += [to for start, to in moves if start == route[-1] and to.lstrip("-") == track]
    return route


def schedule(name, *path, **keys):
    points = [
        {"id": str(n)} | ({"uic": p} if isinstance(p, int) else p) for n, p in enumerate(path)
    ]
    start = {"rolling_stock_name": "fast_rolling_stock", "start_time": "2024-07-26T08:00:00+02:00"}
    return {"train_name": name, "path": points} | start | keys


def test_a_schedule_gives_waypoints_times_and_tags(tmp_path):
    timings = [{"at": "2", "arrival": "PT15M", "stop_for": "PT1M30S"}]
    trains = [
        schedule(
            "a",
            {"trigram": "WS"},
            {"track": "TA7", "offset": 5_000_000},
            4,
            8,
            schedule=timings,
            speed_limit_tag="HLP",
        ),
        schedule("lost", 2, 99),
    ]
    found, scenario = imported(tmp_path, trains=trains)
    (train,) = scenario.trains
    assert ("TA7" in train.route, train.depart, "'lost'" in " ".join(found.left_out)) == (
        True,
        28_800,
        True,
    )
    assert [(s.at, s.passing, s.arrive) for s in train.stops] == [
        ("TA7+5000", True, None),
        ("Mid_East_station", False, 29_700),
    ]
    result = mpcrail.run(scenario)
    assert result.stops.arrival_s[2] == approx(29_700, abs=1)
    assert result.stops.departure_s[2] - result.stops.arrival_s[2] == approx(90, abs=1)
    assert {limit.speed_kmh for limit in scenario.temporary_limits} == {250}


def test_a_crossing_has_two_ways_that_exclude_each_other(tmp_path):
    _, scenario = imported(tmp_path)
    assert len(scenario.crossings) == 3
    assert len(scenario.links) == 14 * 2 + 2 * 2 + 4


def test_a_speed_section_may_hold_one_way(tmp_path):
    def edit(infra):
        stretch = {
            "track": "ne.micro.foo_to_bar",
            "begin": 100,
            "end": 900,
            "applicable_directions": "STOP_TO_START",
        }
        infra["speed_sections"].append({"speed_limit": 10, "track_ranges": [stretch]})

    track = imported(tmp_path, "tiny_infra", edit=edit)[1].tracks["ne.micro.foo_to_bar"]
    assert 36 not in dict(track.speed_limits_kmh).values()
    assert dict(track.speed_limits_backward_kmh)[100] == 36


@pytest.mark.parametrize("name", ["small_infra", "tiny_infra", "circle_infra"])
def test_each_infrastructure_runs_as_imported(tmp_path, name):
    assert mpcrail.run(imported(tmp_path, name)[1]).ok


def test_osrds_twenty_schedules_all_run(tmp_path):
    trains = json.loads(data("railjson/e2e/train_schedules.json").read_text())
    result = mpcrail.run(imported(tmp_path, "e2e", trains)[1])
    assert (result.ok, len(result.trains)) == (True, 20)


@pytest.mark.parametrize(
    ("edit", "words"),
    [
        (lambda infra: infra["switches"][0].update(switch_type="turntable"), "unknown switch_type"),
        (lambda infra: infra["switches"][0]["ports"].pop("A"), "the port A is missing"),
        (lambda infra: infra["signals"][0].update(track="nowhere"), "unknown track section"),
        (lambda infra: infra.pop("speed_sections"), "speed_sections: is missing"),
    ],
)
def test_a_broken_infrastructure_is_refused(tmp_path, edit, words):
    with pytest.raises(mpcrail.InputError, match=words):
        imported(tmp_path, "tiny_infra", edit=edit)


def test_a_journey_is_imported_with_its_track(tmp_path):
    journey = data("ttobench-1.5/CH_StGallen_Wil_Journey_01.json")
    mpcrail.import_scenario(journey, train=data("ttobench-1.5/00_Loco_Dyn.json")).save(
        out := tmp_path / "j.yaml"
    )
    assert mpcrail.load(out).trains[0].arrive == 1450


def test_a_repeated_waypoint_is_one_and_a_train_that_cannot_turn_is_left_out(tmp_path):
    here, near = ({"track": "TA6", "offset": mm} for mm in (5_000_000, 100_000))
    timings = [{"at": "2", "stop_for": "PT1M"}]
    start, end = ({"track": "TA0", "offset": mm} for mm in (1_000_000, 900_000))
    trains = [schedule("a", 2, here, here, 4, schedule=timings), schedule("b", start, near, end)]
    found, scenario = imported(tmp_path, trains=trains)
    assert [[(s.passing, s.dwell_s) for s in t.stops] for t in scenario.trains] == [[(False, 60)]]
    assert "'b': to go on from 'TA6+100' it must turn back" in " ".join(found.left_out)
