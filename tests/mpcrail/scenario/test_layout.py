"""Links, directional signals and limits, platforms, reversal and routes from stations."""

import pytest
from helpers import CASES, case, fastest, line, network, run

import mpcrail
from mpcrail import InputError


def test_a_joint_without_a_signal_is_as_good_as_no_joint():
    whole = fastest(case("networks/joint-whole")).trains.running_time_s.t
    links = [{"tracks": ["a", "points", "b"], "signals": False}]
    assert fastest(
        case("networks/joint-split", links=links)
    ).trains.running_time_s.t == pytest.approx(whole)
    assert fastest(case("networks/joint-split")).trains.running_time_s.t > whole + 10


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("missing-minus", "put a minus"),
        ("skipped-track", "both ends of 'main'"),
        ("platform-dir", "90 m of 'down'"),
    ],
)
def test_a_likely_slip_gets_a_warning(name, words, caplog):
    for call in (mpcrail.check, fastest):
        caplog.clear()
        call(CASES / f"networks/{name}.yaml")
        assert words in caplog.text


@pytest.mark.parametrize(
    "name", [n for n in mpcrail.examples() if "study" not in n and "risk" not in n]
)
def test_no_example_gets_one(name, caplog):
    mpcrail.check(name)
    assert not caplog.text


@pytest.mark.parametrize(
    ("name", "links", "words"),
    [
        ("missing-minus", [["w", "main", "e"], ["w", "loop", "e"]], "from e to loop: it ends"),
        ("skipped-track", [["w", "main", "e"]], "from w to e: it leads to main"),
        ("skipped-track", [{"tracks": ["-e", "-main", "-w"], "one_way": True}], "from w to main"),
        ("skipped-track", [["w", "mian"]], r"links\[0\].*did you mean 'main'"),
        (
            "skipped-track",
            [["w", "e"], {"tracks": ["-e", "-w"], "signals": False}],
            "other `signals`",
        ),
    ],
)
def test_with_links_a_wrong_route_is_refused(name, links, words):
    with pytest.raises(InputError, match=words):
        case(f"networks/{name}", links=links)


@pytest.mark.parametrize(("route", "signal"), [("t", 3000), ("-t", 4000)])
def test_a_signal_faces_one_way(route, signal):
    track = {"signals_forward_m": [3000], "signals_backward_m": [6000]}
    standing = {"route": route, "start_m": 8000, "end_m": 8000, "at_end": "stay"}
    result = run(track=track, trains=[standing, {"route": route}])
    assert result.trains.final_position_m.b == pytest.approx(signal)


def test_a_limit_may_hold_one_way():
    track = {"speed_limits_backward_kmh": [[0, 72], [9000, 36]]}
    speeds = run(track=track, trains=[{"route": "-t"}]).trajectory.set_index("position_m").speed_ms
    assert (speeds.loc[:1100].max(), speeds.max()) == pytest.approx((10, 20))
    assert run(track=track).trains.running_time_s.a == pytest.approx(530)


@pytest.mark.parametrize(("route", "head"), [("t", 4200), ("-t", 6000)])
def test_a_train_draws_up_to_a_platforms_far_end(route, head):
    result = run(
        track={"platforms_m": {"X": [4000, 4200]}}, trains=[{"route": route, "stops": ["X"]}]
    )
    assert head == result.stops.set_index("platform").position_m.X


@pytest.mark.parametrize("ends", [[5, 5], [9, 5], [1, 2, 3], [5, 20_000], "x"])
def test_a_platform_with_wrong_ends_is_refused(ends):
    with pytest.raises(InputError, match="platforms_m"):
        run(track={"platforms_m": {"X": ends}})


@pytest.mark.parametrize("controller", ["time-optimal", "mpc"])
def test_a_route_may_turn_back(controller):
    result = mpcrail.run(case("networks/reverse"), controller=controller)
    assert result.ok
    there, back = result.summary["trains"]
    assert (there["id"], back["id"]) == ("t", "t/2")
    assert back["departure_s"] - there["arrival_s"] == pytest.approx(30, abs=1)
    assert result.stops.position_m.tolist() == [0, 3290, 110, 3300]


def test_places_in_metres_count_along_the_whole_of_such_a_route():
    stops = [{"at_m": 9000, "dwell_s": 100}, {"at_m": 15_000}]
    trains = [{"route": ["t", "-t", "t"], "stops": stops, "end_m": 28_000}, {"formed_from": "a"}]
    result = run(trains=trains)
    assert result.stops.position_m.tolist() == [0, 9000, 1100, 5000, 5100, 8000, 8000, 10_000]
    assert result.trains.departure_s["a/2"] == pytest.approx(result.trains.arrival_s.a + 100)


def test_a_stock_may_give_only_its_acceleration():
    speed = 100 / 3.6
    exact = 3000 / speed + speed / 2 + speed / 1.8
    assert fastest(case("networks/accel-only")).trains.running_time_s.t == pytest.approx(exact)


def test_the_limit_of_trains_counts_all():
    with pytest.raises(InputError, match="200,001 are more than the limit"):
        mpcrail.check(CASES / "tables/trains-over-limit.yaml")


def station(length, kmh, name):
    return line(length) | {"speed_limits_kmh": [[0, kmh]], "platforms_m": {name: [10, length - 10]}}


TRACKS = {
    "w": line(3000, 1000) | {"platforms_m": {"W": [0, 200]}},
    "loop": station(400, 40, "M"),
    "main": station(400, 72, "M"),
    "bay": station(90, 72, "M"),
    "e": line(3000, 1000) | {"platforms_m": {"E": [2800, 3000]}},
    "branch": line(2000) | {"platforms_m": {"B": [0, 200]}},
}
LINKS = [["w", "loop", "e"], ["w", "bay", "e"], ["w", "main", "e"], ["branch", "main"]]


def routes(*trains, **keys):
    trains = [{"id": str(n)} | train for n, train in enumerate(trains)]
    result = network(TRACKS, trains, links=LINKS, **keys)
    assert set(result.trains.status) <= {"arrived", "failed"}
    return [" ".join(train.route) for train in result.scenario.trains]


@pytest.mark.parametrize(
    ("stops", "expected"),
    [
        (["W", "M", "E"], ["w main e"]),  # the bay is too short
        (["W", "E"], ["w bay e"]),
        (["E", "B"], ["-e -main -branch"]),
        (["W", "M", "B"], ["w main", "-main -branch"]),
    ],
)
def test_stations_give_the_quickest_route(stops, expected):
    assert routes({"stops": stops}) == expected


@pytest.mark.parametrize(
    "standing",
    [
        {"destination": "M", "at_end": "stay"},
        {"stops": [{"at": "M", "dwell_s": 900}]},
        {"stops": ["M"], "faults": [{"kind": "stop-dead", "at_s": 205}]},
    ],
)
def test_a_train_takes_a_free_platform(standing):
    first, second = {"route": ["w", "main", "e"]} | standing, {"stops": ["W", "M", "E"]}
    assert routes(first, second | {"depart": 200})[1] == "w loop e"


def test_it_keeps_the_quickest_if_that_is_free_or_it_is_told_to():
    first = {"route": ["w", "main", "e"], "stops": [{"at": "M", "dwell_s": 900}]}
    second = {"stops": ["W", "M", "E"]}
    assert routes(first, second | {"depart": 2000})[1] == "w main e"
    assert routes(first, second | {"depart": 200, "any_platform": False})[1] == "w main e"


def test_opposing_trains_meet_in_the_station():
    found = routes({"stops": ["W", "M", "E"]}, {"stops": ["E", "M", "W"]})
    assert found in (["w main e", "-e -loop -w"], ["w loop e", "-e -main -w"])


def test_a_formed_train_starts_from_the_platform_that_the_other_took():
    stays = {"route": ["branch", "main"], "destination": "M", "at_end": "stay"}
    there, back = {"stops": ["W", "M"], "depart": 200}, {"formed_from": "1", "destination": "W"}
    assert routes(stays, there, back)[1:] == ["w loop", "-loop -w"]


@pytest.mark.parametrize(
    ("train", "words"),
    [
        ({}, "route: is missing"),
        ({"stops": ["W", "B"]}, "no way leads from 'W' to 'B'"),
        ({"stops": ["W", "Q"]}, "unknown platform 'Q'"),
        ({"stops": ["W", {"at_m": 5}, "E"]}, "needs a fixed route"),
        ({"stops": ["W", "E"], "formed_from": "0"}, "formed_from"),
    ],
)
def test_stations_that_give_no_route_are_refused(train, words):
    with pytest.raises(InputError, match=words):
        routes(train)
