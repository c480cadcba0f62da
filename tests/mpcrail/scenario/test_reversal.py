"""Whatever names a train that turns back means the whole of it, in a scenario and in a study."""

import pytest
from pytest import approx

import mpcrail
from mpcrail import InputError

LIMIT = {"speed_limits_kmh": [[0, 120]]}
STATION = {"length_m": 500, "signals_m": [20, 480], "platforms_m": {"B": [100, 400]}}
TRACKS = {
    "west": LIMIT | {"length_m": 6000, "platforms_m": {"A": [0, 250], "W": [3000, 3250]}},
    "main": STATION | LIMIT,
    "loop": STATION | {"speed_limits_kmh": [[0, 60]]},
    "east": LIMIT | {"length_m": 6000, "platforms_m": {"C": [5750, 6000]}},
}
FEEDER = {"id": "f", "depart": 600, "stops": ["C", "B"]}


def keys(train, *others, **more):
    usual = {"id": "t", "stock": "crh3", "controller": "time-optimal"}
    links = [["west", "main", "east"], ["west", "loop", "east"]]
    return {
        "tracks": TRACKS,
        "links": links,
        "trains": [usual | t for t in (train, *others)],
    } | more


def run(*trains, **more):
    result = mpcrail.run(mpcrail.Scenario(**keys(*trains, **more)))
    assert result.ok
    return result


def times(result, train, platform):
    stops = result.stops
    return stops[(stops.train == train) & (stops.platform == platform)].iloc[0]


def test_a_limit_binds_it_both_ways():
    limits = [{"track": "west", "speed_kmh": 40, "trains": ["t"]}]
    path = run({"stops": ["A", "B", "A"]}, temporary_limits=limits).trajectory
    back = path[(path.train == "t/2") & (path.position_m > 600)]
    assert back.speed_ms.max() == approx(40 / 3.6)


@pytest.mark.parametrize("platform", ["B", "W"])
def test_it_waits_for_a_connection_where_it_turns_and_after(platform):
    connections = [{"train": "t", "feeder": "f", "at": platform, "feeder_at": "B", "min_s": 60}]
    result = run({"stops": ["A", "B", "W", "A"]}, FEEDER, connections=connections)
    due = times(result, "f", "B").arrival_s + 60
    assert times(result, "t/2", platform).departure_s == approx(due, abs=1)


def test_it_feeds_a_connection_with_its_return():
    connections = [{"train": "f", "feeder": "t", "at": "C", "feeder_at": "A"}]
    result = run({"stops": ["A", "B", "A"]}, FEEDER | {"depart": 0}, connections=connections)
    assert times(result, "f", "C").departure_s == approx(times(result, "t/2", "A").arrival_s, abs=1)


def test_the_stop_where_it_turns_keeps_its_delay_and_its_latest_departure():
    result = run({"stops": ["A", {"at": "B", "dwell_s": 30, "delay_s": 200}, "A"]})
    stood = times(result, "t/2", "B").departure_s - times(result, "t", "B").arrival_s
    assert stood == approx(230)
    connections = [{"train": "t", "feeder": "f", "at": "B"}]
    train = {"stops": ["A", {"at": "B", "latest_depart": 400}, "A"]}
    assert times(run(train, FEEDER, connections=connections), "t/2", "B").departure_s == 400


@pytest.mark.parametrize("place", ["t@loop", {"train": "t", "from_m": 7100, "to_m": 7300}])
def test_a_rule_may_name_a_place_after_the_turn(place):
    rules = [{"initially_blocked": place}, {"unblocks": place, "at": 2000}]
    route = ["main", "east", "-east", "-loop", "-west"]
    arrivals = run({"route": route, "start_m": 300}, rules=rules).trains.arrival_s
    assert arrivals["t"] < 400 < 2000 < arrivals["t/2"]


@pytest.mark.parametrize(
    ("train", "path", "value", "edited"),
    [
        ({}, "trains.t.max_speed_kmh", 40, {"max_speed_kmh": 40}),
        ({}, "trains.*.delay_s", 100, {"delay_s": 100}),
        ({}, "trains.t.stops.1.dwell_s", 90, {"stops": ["A", {"at": "B", "dwell_s": 90}, "A"]}),
        ({"every_min": 20, "count": 2}, "trains.t.every_min", 30, {"every_min": 30}),
    ],
)
def test_a_study_changes_the_train_as_it_was_written(train, path, value, edited):
    train = {"stops": ["A", "B", "A"], "arrive": 300} | train
    study = mpcrail.study({"scenario": keys(train), "sweep": {path: [value]}}, workers=1)
    by_hand = run(train | edited)
    assert study.runs.delay_s[0] == approx(by_hand.trains.delay_s.max())
    assert study.worst[0].trains == mpcrail.Scenario(**keys(train | edited)).trains


def test_a_study_finds_the_route_anew():
    sweep = {"tracks.main.speed_limits_kmh.0.1": [10]}
    study = mpcrail.study({"scenario": keys({"stops": ["A", "C"]}), "sweep": sweep}, workers=1)
    assert study.worst[0].trains[0].route == ["west", "loop", "east"]


def test_a_study_takes_the_trains_of_a_changed_copy():
    scenario = mpcrail.Scenario(**keys({"stops": ["A", "B", "A"]}))
    copy = scenario.model_copy(update={"trains": scenario.trains[:1]})
    assert len(mpcrail.study({"scenario": copy}, workers=1).worst[0].trains) == 1


def test_a_train_that_cannot_turn_or_is_formed_elsewhere_is_refused():
    stock = {"long": {"base": "crh3", "length_m": 450}}
    with pytest.raises(InputError, match="must turn back, for which its 450 m"):
        mpcrail.Scenario(**keys({"stock": "long", "stops": ["A", "B", "A"]}, stock=stock))
    formed = {"id": "u", "formed_from": "t", "origin": "C", "destination": "A"}
    with pytest.raises(InputError, match="formed at 'B', not at 'C'"):
        mpcrail.Scenario(**keys({"stops": ["A", "B"]}, formed))
