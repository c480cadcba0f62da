"""The papers' rules, the plain keys built on them, and temporary limits."""

import pytest
from helpers import SAFE, case, changed, column, events, first, line, network, run
from pytest import approx

import mpcrail

TRACKS = {"a": line(3000, 1000), "b": line(3000, 1000)}
APART = [{"id": "x", "route": ["a"]}, {"id": "y", "route": ["b"]}]
SHUT = {"initially_blocked": "y@b:1"}


def passing(result, train, position):
    heads = column(result, "position_m")[train]
    return heads.index[heads > position + 1e-6][0] - 1


@pytest.mark.parametrize(
    ("rules", "leaves"),
    [
        ([], 60),
        ([SHUT, {"unblocks": "y@b:1", "at": "00:05"}], 300),
        ([SHUT, {"unblocks": "y@b:1", "after_waiting_s": 45}], 80 + 45),
        ([SHUT, {"unblocks": "y@b:1", "by": "x@a:2"}], 115),
        ([SHUT, {"unblocks": "y@b:1", "by": "x@a:2", "after_s": 60}], 175),
        ([SHUT, SHUT, {"unblocks": "y@b:1", "at": 100}, {"unblocks": "y@b:1", "at": 200}], 200),
        ([{"blocks": "y@b:1", "by": "x@a:1"}, {"unblocks": "y@b:1", "by": "x@a"}], 180),
        (
            [{"blocks": "y@b:1", "by": {"train": "x", "from_m": 900, "to_m": 950}}],
            60,
        ),  # too late to stop
    ],
)
def test_each_rule(rules, leaves):
    result = network(TRACKS, APART, rules=rules)
    assert result.ok
    assert passing(result, "y", 1000) == approx(leaves, abs=1)


def test_no_rule_lifts_a_safety_blocking():
    trains = [
        {"id": "x", "route": ["a"], "end_m": 1500, "at_end": "stay"},
        {"id": "y", "route": ["a"]},
    ]
    rules = [{"unblocks": "y@a:1", "after_waiting_s": 1}, *[{"unblocks": "y@a:1", "at": 200}] * 3]
    result = network(TRACKS, trains, rules=rules)
    assert result.trains.final_position_m["y"] == 1000
    assert result.summary["safety"] == SAFE


def test_a_forced_deadlock_ends_the_run_at_once_and_names_the_circle():
    rules = [
        SHUT,
        {"unblocks": "y@b:1", "by": "x@a:2"},
        {"initially_blocked": "x@a:1"},
        {"unblocks": "x@a:1", "by": "y@b:2"},
    ]
    result = network(
        TRACKS | {"far": line(90_000)}, [*APART, {"id": "z", "route": ["far"]}], rules=rules
    )
    assert list(result.trains.status) == ["deadlocked", "deadlocked", "timed-out"]
    assert "'x' waits for 'y' waits for 'x'" in first(result)["message"]
    assert result.trajectory.time_s.max() < 100


def test_a_blocking_that_nothing_lifts_is_reported():
    result = network(TRACKS, APART, rules=[SHUT])
    assert result.trains.message["y"] == "waits at 1000.0 m under a rule that nothing lifts"
    assert not result.ok


def test_example_seven_one():
    scenario = mpcrail.example("six-trains")
    result = mpcrail.run(scenario)
    at_x = result.stops.query("platform == 'X'").set_index("train")
    assert result.trains.departure_s["2"] == approx(
        passing(result, "1", 6000 + 150), abs=1
    )  # sequence
    assert passing(result, "1", 9000) == approx(
        passing(result, "3", 10_000 + 150), abs=1
    )  # priority
    assert at_x.departure_s["9"] == approx(at_x.departure_s["2"] + 60, abs=1)  # connection
    free = mpcrail.run(changed(scenario, rules=[], connections=[]))
    assert passing(free, "1", 9000) < passing(free, "3", 8000)


@pytest.mark.parametrize(
    ("connection", "stop", "leaves"),
    [
        ({}, {}, 1080 + 120),
        ({"max_wait_s": 200}, {}, 80 + 30 + 200),
        ({}, {"latest_depart": 500}, 500),
        ({"max_wait_s": 5}, {"depart": 400}, 405),
    ],
)
@pytest.mark.parametrize("controller", ["time-optimal", "mpc"])
def test_connections(connection, stop, leaves, controller):
    tracks = {name: track | {"platforms_m": {"P": 1000}} for name, track in TRACKS.items()}
    trains = [
        APART[0] | {"stops": ["P"], "delay_s": 1000},
        APART[1] | {"stops": [{"at": "P"} | stop], "controller": controller},
    ]
    connections = [{"train": "y", "feeder": "x", "at": "P", "min_s": 120} | connection]
    result = network(tracks, trains, connections=connections)
    assert result.stops.query("train == 'y'").departure_s.iloc[1] == approx(
        leaves, abs=1 + 2 * (controller == "mpc")
    )


def test_delays_are_injected_and_reported_at_each_stop():
    stops = [
        {"at_m": 3000, "arrive": 180, "depart": 240, "delay_s": 50},
        {"at_m": 6000, "arrive": 430, "depart": 600},
    ]
    table = run(trains=[{"stops": stops, "delay_s": 10, "arrive": 830}]).stops
    assert list(table.arrival_delay_s[1:]) == approx([10, 40, 0])
    assert list(table.departure_delay_s[:-1]) == approx([10, 50, 0])


LIMIT = {"track": "t", "from_m": 5000, "to_m": 6000, "speed_kmh": 36}


@pytest.mark.parametrize("controller", ["time-optimal", "mpc", "full-throttle"])
@pytest.mark.parametrize(
    ("keys", "binds"),
    [
        ({}, True),
        ({"trains": ["b"]}, False),
        ({"from_s": 100, "to_s": 900}, True),
        ({"from_s": 280}, True),  # it begins while the train would be in it
        ({"to_s": 200}, False),
        ({"from_s": 600}, False),
    ],
)
def test_temporary_limits(controller, keys, binds):
    result = run(
        trains=[{}, {"depart": 2000}], controller=controller, temporary_limits=[LIMIT | keys]
    )
    path = result.trajectory.query("train == 'a'")
    assert path.query("5000 <= position_m < 6100").speed_ms.max() == approx(
        10 if binds else 20, abs=0.09
    )
    assert path.query("6400 < position_m").speed_ms.max() == approx(20, abs=0.09)
    assert result.ok
    assert events(result, "atp-intervention").empty == (controller != "full-throttle")


def test_a_temporary_limit_on_a_track_run_backwards():
    result = run(trains=[{"route": ["-t"]}], temporary_limits=[LIMIT])
    assert list(events(result, "reach", "leave").position_m[2:4]) == approx([4000, 5100])


@pytest.mark.parametrize("actual", [{}, {"brake_delay_s": 2, "traction_lag_s": 2}])
@pytest.mark.parametrize("controller", ["time-optimal", "mpc", "pid", "full-throttle"])
def test_a_timed_limit_is_kept_from_the_moment_that_it_is_in_force(controller, actual):
    timed = changed(case("train/timed-limit-ignored"), {"actual": actual})
    result = mpcrail.run(timed, controller=controller, baseline=False)
    rows = result.trajectory
    assert rows.query("time_s >= 400 and position_m < 15_100").speed_ms.max() * 3.6 < 44.5
    if controller == "time-optimal":  # the others see the limit from afar, and heed it at once
        assert rows.query("time_s == 330").speed_ms.iloc[0] * 3.6 > 78
    assert result.ok


@pytest.mark.parametrize(
    ("times", "count"), [((300.2, 300.4), 1), ((0.5, 200), 0), ((400, 900), 0)]
)
def test_the_monitor_judges_a_timed_limit_just_while_it_is_in_force(times, count):
    limit = LIMIT | dict(zip(("from_s", "to_s"), times, strict=True))
    train = {"start_speed_kmh": 72}
    keys = {"temporary_limits": [limit], "atp": {"system": "none"}, "max_time_s": 450}
    assert run(None, None, [train], lambda _: 0.0, **keys).summary["safety"]["overspeeds"] == count
