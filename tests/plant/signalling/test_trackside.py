"""What the trackside knows and how long it takes: switches, reports, the radio and splits."""

import numpy as np
import pytest
from helpers import (
    SAFE,
    SIMPLE,
    SYSTEMS,
    case,
    changed,
    column,
    events,
    line,
    network,
    run,
    scenario,
)
from pytest import approx
from random_railways.checker import check

import mpcrail

MOVING = {"system": "moving-block", "margin_m": 30}
COUPLED = {"system": "virtual-coupling", "margin_m": 30, "leader_braking_ms2": 0.5}
ALL_SYSTEMS = pytest.mark.parametrize("system", [*SYSTEMS, COUPLED], ids=str)
AT_SPEED = {"start_speed_kmh": 72, "end_speed_kmh": 72}


def statuses(result):
    return list(result.trains.status)


def test_a_train_that_starts_before_a_signal_has_its_overlap():
    result = mpcrail.run(case("trackside/overlap-at-start"), baseline=False)
    assert result.summary["safety"]["collisions"] == 0
    assert result.summary["margins"]["overrun_m"] == approx(85.7, abs=0.1)


@pytest.mark.parametrize("controller", ["time-optimal", "mpc", "full-throttle"])
def test_a_train_that_has_stood_starts_again_only_with_its_overlap(controller):
    """`y` takes the junction while `x` dwells, and stops on it until well after that."""
    tracks = {"a": line(2000), "b": line(2000, 1000), "c": line(2000)}
    first = {"id": "x", "route": ["a", "c"], "stops": [{"at_m": 1000, "dwell_s": 200}]}
    second = {"id": "y", "route": ["b", "c"], "stops": [{"at_m": 2150, "depart": 500}]}
    if controller == "full-throttle":  # which would miss the stop
        first |= {"start_m": 1000, "stops": [], "depart": 300}
    result = network(
        tracks, [first | {"controller": controller}, second], signalling={"overlap_m": 200}
    )
    head = column(result, "position_m").x
    assert head[head > 1001].index[0] > 500 + 150**0.5 * 2**0.5
    assert (statuses(result), result.ok) == (["arrived"] * 2, True)
    assert check(result.scenario, result.trajectory).certain == {}


def test_a_train_that_waits_for_a_connection_does_not_lock_its_feeder_out():
    platform = {"platforms_m": {"A": 1000}}
    tracks = {"a": line(2000) | platform, "b": line(2000, 1000), "c": line(2000) | platform}
    trains = [
        {"id": "x", "route": ["a", "c"], "stops": [{"at_m": 1000}]},
        {"id": "y", "route": ["b", "c"], "stops": ["A"], "depart": 200},
    ]
    waiting = [{"train": "x", "feeder": "y", "at": "A"}]
    result = network(tracks, trains, signalling={"overlap_m": 200}, connections=waiting)
    assert statuses(result) == ["arrived"] * 2
    assert check(result.scenario, result.trajectory).certain == {}


def test_a_train_that_has_passed_a_signal_gets_nothing_while_the_crossing_is_held():
    keys = case("trackside/crossing-collision").model_dump()
    result = mpcrail.run(
        mpcrail.Scenario(**keys | {"crossings": [{"a": 2900, "b": 2900}]}), baseline=False
    )
    given, cleared = column(result, "authority_m").x, result.trains.arrival_s.y
    assert result.summary["safety"] == SAFE | {"signals_passed_at_danger": 1}
    assert given[given > 2000].index[0] == approx(cleared, abs=1)


@pytest.mark.parametrize(
    "name",
    [
        "loop-deadlock",
        "ring-waits-for-itself",
        "two-crossings-deadlock",
        "short-loop",
        "spaced-ring",
    ],
)
def test_all_arrive(name):
    result = mpcrail.run(case(f"trackside/{name}"), baseline=False)
    assert (set(statuses(result)), result.ok) == ({"arrived"}, True)


def test_the_router_takes_the_loop_that_the_train_fits():
    assert case("trackside/short-loop").trains[0].route == ["m", "big", "-m"]
    keys = case("trackside/short-loop").model_dump(exclude={"trains"})
    keys["links"].pop()
    with pytest.raises(mpcrail.InputError, match="its own 700 m have not left"):
        mpcrail.Scenario(**keys, trains=[{"id": "t", "stock": "u", "stops": ["A", "B", "A"]}])


def test_a_train_behind_one_that_timed_out_is_held():
    trains = [{"start_m": 1500, "controller": lambda _: 0.0}, {}]
    assert statuses(run(None, line(4000, 1000), trains, max_time_s=500)) == ["timed-out", "held"]


def test_a_coupled_trains_authority_never_falls_in_a_head_wind():
    result = mpcrail.run(case("trackside/coupling-head-wind"), baseline=False)
    assert column(result, "authority_m").back.diff().min() >= 0


@ALL_SYSTEMS
@pytest.mark.parametrize("layout", ["join", "crossing"])
def test_a_switch_delays_an_unlike_move_by_its_time(system, layout):
    routes = (["a", "c"], ["b", "c"]) if layout == "join" else (["a"], ["b"])
    crossings = [{"a": 1500, "b": 1500}] * (layout == "crossing")
    trains = [{"id": name, "route": route} for name, route in zip("xy", routes, strict=True)]
    tracks = {name: line(2000, 1000) for name in "abc"}
    arrivals = [
        network(
            tracks, trains, signalling=system | {"switch_s": s}, crossings=crossings
        ).trains.arrival_s
        for s in (0, 100, 130)
    ]
    assert arrivals[0].x == arrivals[2].x
    assert arrivals[2].y - arrivals[1].y == approx(30, abs=1e-6)


@ALL_SYSTEMS
def test_a_switch_does_not_delay_a_like_move(system):
    trains = [
        {"id": "x", "route": ["a", "c"]},
        {"id": "y", "route": ["a", "c"]},
        {"id": "z", "route": ["b", "c"], "depart": 2000},
    ]
    tracks = {name: line(2000, 1000) for name in "abc"}
    found = [network(tracks, trains, signalling=system | {"switch_s": s}) for s in (0, 100)]
    assert list(found[0].trains.arrival_s) == list(found[1].trains.arrival_s)


def least_unhindered_gap(tracks, routes, actual, **keys):
    """Find by halving the least gap at which the second of two trains at 20 m/s loses no time."""

    def loses_time(gap):
        first = {"id": "x", "route": routes[0], "actual": actual} | AT_SPEED
        second = {"id": "y", "route": routes[1], "depart": gap} | AT_SPEED
        result = network(tracks, [first, second], step_s=0.1, **keys)
        return (
            result.trains.arrival_s.y
            > gap + sum(tracks[t]["length_m"] for t in routes[1]) / 20 + 1e-3
        )

    low, high = 0, 200
    while high - low > 0.01:
        low, high = (
            ((low + high) / 2, high) if loses_time((low + high) / 2) else (low, (low + high) / 2)
        )
    return high


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize(
    ("period", "delay", "percent", "switch"),
    [(0, 0, 0, 0), (5, 0, 0, 0), (4, 1.5, 0, 0), (0, 0, 4, 0), (0, 1, 4, 8), (3, 1, 2, 8)],
)
def test_the_steady_headway_meets_its_closed_form(period, delay, percent, switch, seed):
    """The leader is 100 m long, and the follower needs 400 m to stop and a margin of 30 m."""
    actual = {"radio_delay_s": delay, "odometry_error_percent": percent, "balise_spacing_m": 400}
    keys = {"signalling": MOVING | {"report_s": period, "switch_s": switch}, "seed": seed}
    probe = scenario(
        trains=[{"id": "x", "actual": actual, "start_m": 100, "controller": "mpc"}], seed=seed
    )
    drift = mpcrail.Simulation(probe).observations["x"].position_m / 100 - 1
    lag = percent / 100 - drift  # of the safe rear, for each metre since the last balise
    plain = (100 + 400 + 30) / 20 + delay

    # On plain line, the worst report is the last before a balise, just as the next is due.
    since = max(20 * period * n % 400 for n in range(100)) if period else 400
    following = plain + period + lag * since / 20
    found = least_unhindered_gap({"a": line(8000)}, (["a"], ["a"]), actual, **keys)
    assert found == approx(following, abs=0.25)

    # At a join, the switch moves from the first report that has the safe rear beyond it.
    passed = (2800 + 300 / (1 - lag)) / 20
    reported = (passed // period + 1) * period if period else passed
    joining = plain + reported - 3100 / 20 + switch
    tracks = {"a": line(3000), "b": line(3000), "c": line(5000)}
    found = least_unhindered_gap(tracks, (["a", "c"], ["b", "c"]), actual, **keys)
    assert found == approx(max(joining, following), abs=0.25)


def test_without_a_report_period_the_trackside_sees_the_trains_themselves():
    late = {"start_m": 600, "actual": {"radio_delay_s": 5, "odometry_error_percent": 5}}
    result = run(None, None, [late, {}], signalling=MOVING)
    gaps = (column(result, "position_m").a - column(result, "authority_m").b).dropna()
    assert gaps.iloc[:-1].to_numpy() == approx(130)  # in the last row the leader has gone


@pytest.mark.parametrize("system", [MOVING, COUPLED])
def test_a_leader_that_falls_silent_is_still_where_it_last_reported(system):
    silent = {"start_m": 600, "faults": [{"kind": "radio-outage", "at_s": 99, "duration_s": 200}]}
    result = run(None, None, [silent, {}], signalling=system | {"report_s": 5})
    given, head = column(result, "authority_m").b, column(result, "position_m").a
    runs_on = 400 * (system is COUPLED)
    assert given[95:299].to_numpy() == approx(head[95] - 130 + runs_on)
    assert (given[300] > given[299], result.ok) == (True, True)


@pytest.mark.parametrize(("burst", "mean"), [(0, 1 / 0.7), (1, 1 / 0.7), (8, 8)])
def test_losses_come_in_bursts_of_their_mean_length(burst, mean):
    ages = []
    train = {"actual": {"radio_loss": 0.3, "radio_burst_s": burst}}
    run(None, None, [train], lambda seen: ages.append(seen.authority_age_s) or 0.0, max_time_s=3500)
    lost = np.array(ages) > 0
    assert lost.mean() == approx(0.3, abs=0.06)
    assert lost.sum() / np.sum(lost[1:] & ~lost[:-1]) == approx(mean, rel=0.2)


@pytest.mark.parametrize("atp", ["basic", "etcs"])
@pytest.mark.parametrize("controller", ["time-optimal", "mpc", "pid"])
def test_a_train_that_hears_nothing_is_braked_until_it_hears_again(controller, atp):
    silent = {"faults": [{"kind": "radio-outage", "at_s": 100, "duration_s": 100}]}
    result = run(None, None, [silent], controller, atp={"system": atp, "contact_s": 20})
    speed = column(result, "speed_ms").a
    assert events(result, "atp-intervention").time_s.iloc[0] == 119  # the last came at 99 s
    assert (speed[119], speed[139], speed[200]) == approx((20, 10, 0), abs=0.3)
    assert (speed[210] > 1, result.ok) == (True, True)


@ALL_SYSTEMS
@pytest.mark.parametrize("controller", ["time-optimal", "full-throttle"])
def test_what_a_split_leaves_behind_is_protected(system, controller):
    split = {"kind": "train-split", "at_s": 200.5, "share": 0.4}
    trains = [{"start_m": 700, "faults": [split]}, {"controller": controller}]
    reports = {"report_s": 3} if "margin_m" in system else {}
    result = run(None, line(10_000, 500), trains, signalling=system | reports)
    head = 700 + 200 + 20 * 180.5
    assert (statuses(result), result.summary["safety"]) == (["arrived", "held"], SAFE)
    assert column(result, "position_m")["a/rear"].dropna().iloc[-1] == approx(head - 60 + 400)
    assert result.trains.final_position_m.b <= head - 100 + 400
    assert result.trains.message.a == f"split at {head:.1f} m, and left 40.0 m behind"
    assert "for what 'a' left behind" in result.trains.message.b


def test_a_train_can_run_into_what_was_left_behind(tmp_path):
    split = {"kind": "train-split", "at_s": 200, "share": 0.4}
    trains = [{"start_m": 700, "faults": [split]}, {"controller": "full-throttle"}]
    result = run(
        {"max_speed_kmh": 72},
        None,
        trains,
        signalling=MOVING,
        atp={"system": "none"},
        max_time_s=30,
    )
    assert "a/rear" not in set(result.trajectory.train)  # the time of the split has not come
    trains[1] = {"faults": [{"kind": "brake-loss", "at_s": 0, "share": 0.8}]}
    result = run(None, None, trains, signalling=MOVING)
    assert (statuses(result), result.summary["safety"]["collisions"]) == (
        ["arrived", "collided"],
        1,
    )
    result.save(tmp_path)
    assert "a/rear" in (tmp_path / "trajectory.csv").read_text()


@pytest.mark.parametrize(
    ("top", "train", "words"),
    [
        ({"signalling": {"report_s": 2}}, {}, "report_s has no meaning under fixed-block"),
        ({"signalling": {"switch_s": -1}}, {}, "switch_s"),
        ({"atp": {"contact_s": 0}}, {}, "contact_s"),
        ({}, {"actual": {"radio_burst_s": -1}}, "radio_burst_s"),
        ({}, {"faults": [{"kind": "train-split", "at_s": 1}]}, "share of the length"),
        ({}, {"faults": [{"kind": "train-split", "at_s": 1, "share": 0.5}] * 2}, "only once"),
        (
            {"stock": {"s": SIMPLE | {"length_m": 0}}},
            {"faults": [{"kind": "train-split", "at_s": 1, "share": 0.5}]},
            "needs a length",
        ),
    ],
)
def test_bad_values_are_refused(top, train, words):
    with pytest.raises(mpcrail.InputError, match=words):
        changed(scenario(), train, **top)


@pytest.mark.parametrize(
    ("name", "collisions"),
    [("placed-on-what-was-left", 0), ("crossing-in-overlap", 0), ("hidden-by-a-runaway", 1)],
)
def test_collisions(name, collisions):
    result = mpcrail.run(case(f"trackside/{name}"), baseline=False)
    assert result.summary["safety"]["collisions"] == collisions


def test_a_route_that_crosses_itself_under_the_train_is_refused():
    with pytest.raises(mpcrail.InputError, match=r"again after 300 m.*its own 400 m"):
        case("trackside/crosses-itself")
