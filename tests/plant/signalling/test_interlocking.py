"""Junctions, single track, turnarounds and crossings, with seeded random networks."""

from itertools import combinations, pairwise

import numpy as np
import pytest
from helpers import SAFE, SIMPLE, SYSTEMS, changed, column, line, network
from pytest import approx

import mpcrail

JOIN = {"a": line(3000, 1000), "b": line(3000, 1000), "c": line(4000, 1000)}


def arrivals(result):
    return list(result.trains.sort_values("arrival_s").index)


@pytest.mark.parametrize("controller", ["time-optimal", "mpc"])
@pytest.mark.parametrize(
    ("departures", "scheduled", "winner"),
    [
        ((0, 90), False, "one"),
        ((90, 0), False, "two"),
        ((0, 90), True, "one"),
        ((90, 0), True, "one"),
    ],
)
def test_the_four_join_cases(controller, departures, scheduled, winner):
    keys = mpcrail.example("join").model_dump()
    for train, depart in zip(keys["trains"], departures, strict=True):
        train["depart"] = depart
    result = mpcrail.run(
        mpcrail.Scenario(**keys | {"order": keys["order"] * scheduled}), controller=controller
    )
    assert result.ok
    assert arrivals(result)[0] == winner


@pytest.mark.parametrize("signalling", SYSTEMS)
@pytest.mark.parametrize("step", [1, 5])
@pytest.mark.parametrize(("lead", "winner"), [(0, "x"), (0.01, "y")])
def test_a_dead_heat_goes_to_the_first_in_the_file(signalling, step, lead, winner):
    trains = [{"id": "x", "route": ["a", "c"], "depart": lead}, {"id": "y", "route": ["b", "c"]}]
    result = network(JOIN, trains, signalling=signalling, step_s=step)
    assert result.ok
    assert arrivals(result)[0] == winner
    assert set(result.conflicts.held_by) == {winner}


def test_the_conflict_log_says_who_where_by_whom_and_how_long():
    trains = [
        {"id": "x", "route": ["c"], "stops": [{"at_m": 500, "dwell_s": 300}]},
        {"id": "y", "route": ["b", "c"]},
    ]
    held = network(JOIN, trains).conflicts.iloc[0]
    assert (held.train, held.track, held.held_by) == ("y", "b", "x")
    assert (held.time_s, held.position_m) == approx((140, 2600), rel=0.01)  # where it must brake
    assert held.time_s + held.duration_s == approx(
        54.8 + 300 + 40, abs=1
    )  # the rear clears 1,000 m


@pytest.mark.parametrize(
    ("policy", "winner"), [("first-come", "slow"), ("priority", "fast"), ("timetable", "fast")]
)
def test_junction_policies(policy, winner):
    trains = [
        {"id": "fast", "route": ["a", "c"], "category": "express", "delay_s": 60},
        {"id": "slow", "route": ["b", "c"], "category": "goods", "depart": 30},
    ]
    result = network(JOIN, trains, junctions={"policy": policy, "categories": ["express", "goods"]})
    assert result.ok
    assert arrivals(result)[0] == winner


@pytest.mark.parametrize("signalling", SYSTEMS)
def test_a_flat_crossing_takes_one_train_and_leaves_parallel_tracks_apart(signalling):
    trains = [{"id": name, "route": [name]} for name in "abc"]
    crossings = [{"a": 1500, "c": 1500}, {"b": 1500, "c": 1510}]
    result = network(JOIN, trains, crossings=crossings, signalling=signalling)
    heads = column(result, "position_m")
    over = (heads > 1500) & (heads < 1610)
    assert (over.a & over.b).any()
    assert not (over.c & (over.a | over.b)).any()
    assert result.ok


@pytest.mark.parametrize("signalling", SYSTEMS)
@pytest.mark.parametrize("controller", ["time-optimal", "mpc"])
def test_a_turnaround_keeps_its_platform_and_the_throat_clear(signalling, controller):
    tracks = {
        "in": line(3000, 1000),
        "throat": line(200),
        "platform": line(300),
        "out": line(3000, 1000),
    }
    each = {"every_min": 1, "count": 3, "controller": controller}
    trains = [
        {"id": "in", "route": ["in", "throat", "platform"], "end_m": 3450} | each,
        {
            "id": "out",
            "route": ["-platform", "-throat", "out"],
            "formed_from": "in",
            "turnaround_s": 100.5,
        }
        | each,
    ]
    result = network(tracks, trains, signalling=signalling)
    assert result.ok
    assert set(result.trains.status) == {"arrived"}
    assert result.trains.departure_s["out-1"] == approx(
        result.trains.arrival_s["in-1"] + 100.5, abs=1
    )
    assert result.trajectory.query("train == 'out-1'").position_m.iloc[0] == approx(150, abs=0.5)
    assert result.trains.arrival_s["in-2"] > result.trains.departure_s["out-1"]


def single_line(loops, loop_m=600, signal_every=1000):
    tracks = {f"s{n}": line(3000, signal_every) for n in range(loops + 1)}
    return tracks | {f"{side}{n}": line(loop_m) for n in range(loops) for side in "mp"}


def over(sides, up):
    route = [name for n, side in enumerate(sides) for name in (f"s{n}", f"{side}{n}")] + [
        f"s{len(sides)}"
    ]
    return route if up else [f"-{name}" for name in reversed(route)]


@pytest.mark.parametrize("signalling", SYSTEMS)
def test_trains_meet_in_the_loops_and_follow_each_other_between_them(signalling):
    trains = [
        {"id": f"{'du'[up]}{n}", "route": over("mm" if up else "pp", up)}
        for n in range(4)
        for up in (1, 0)
    ]
    result = network(single_line(2), trains, signalling=signalling)
    assert result.ok
    assert set(result.trains.status) == {"arrived"}
    assert (result.trains.departure_s[["u0", "d0"]] == 0).all()  # both are let in, to meet
    assert result.trains.arrival_s.max() < 4 * 560


def test_a_follower_shares_single_track_while_nobody_opposes():
    trains = [
        {"id": "u", "route": over("m", 1), "every_min": 2, "count": 2},
        {"id": "d", "route": over("p", 0), "depart": 900},
    ]
    assert list(network(single_line(1), trains).trains.departure_s) == [0, 120, 900]


def test_trains_longer_than_the_loop_do_not_meet_there():
    trains = [{"id": "u", "route": over("m", 1)}, {"id": "d", "route": over("p", 0)}]
    result = network(single_line(1, loop_m=80), trains)
    assert result.trains.departure_s["d"] >= result.trains.arrival_s["u"]
    assert result.ok


def test_the_metro_and_the_single_line_examples():
    for name in ("metro", "single-line"):
        result = mpcrail.run(mpcrail.example(name))
        assert result.ok
        assert result.trains.atp_interventions.sum() == 0


def random_network(seed):
    """A single line with loops, a branch that joins it, and a line that crosses it."""
    rng = np.random.default_rng(seed)

    def track(length):
        signals = np.unique(rng.integers(50, length - 20, rng.integers(0, 1 + length // 700)))
        limits, gradients = [[0, rng.choice([50, 80, 120])]], [[0, rng.uniform(-12, 12)]]
        return {
            "length_m": length,
            "speed_limits_kmh": limits,
            "gradients_permil": gradients,
            "signals_m": signals.tolist(),
        }

    loops = int(rng.integers(1, 4))
    tracks = {
        name: track(int(rng.integers(1000, 4000)))
        for name in [*(f"s{n}" for n in range(loops + 1)), "branch", "across"]
    }
    for n in range(loops):
        tracks[f"m{n}"] = tracks[f"p{n}"] = track(int(rng.choice([150, 500, 900])))
    tidy, trains = rng.random() < 0.5, []
    for n in range(rng.integers(4, 10)):
        up = bool(rng.integers(2))
        route = over(["pm"[up] if tidy else rng.choice(["m", "p"]) for _ in range(loops)], up)
        if rng.random() < 0.25:
            route[0 if up else -1] = "branch" if up else "-branch"
        route = ["across"] if rng.random() < 0.1 else route
        length = sum(tracks[name.lstrip("-")]["length_m"] for name in route)
        trains.append(
            {
                "id": f"t{n}",
                "stock": str(rng.choice(["point", "short", "long"])),
                "route": route,
                "controller": str(
                    rng.choice(["time-optimal", "time-optimal", "mpc", "full-throttle"])
                ),
                "category": str(rng.choice(["high", "low"])),
                "depart": rng.uniform(0, 900),
                "delay_s": rng.choice([0, rng.uniform(0, 400)]),
                "start_m": rng.choice([0, 0, 0, rng.uniform(0, length / 2)]),
                "stops": [{"at_m": rng.uniform(length / 2, length), "delay_s": rng.uniform(0, 99)}],
            }
        )
    stock = {
        name: SIMPLE | {"length_m": length}
        for name, length in (("point", 0), ("short", 80), ("long", 700))
    }
    stock["long"] |= {"braking": {"friction_kn": 45}, "traction": {"max_force_kn": 40}}
    return mpcrail.Scenario(
        stock=stock,
        tracks=tracks,
        trains=trains,
        crossings=[{"s1": 500, "across": 500}],
        signalling=SYSTEMS[rng.integers(len(SYSTEMS))],
        junctions={
            "policy": str(rng.choice(["first-come", "timetable", "priority"])),
            "categories": ["high", "low"],
        },
        step_s=rng.choice([1, 5]),
    )


def occupied(scenario, train, heads):
    """For each (track, block), the times at which a train's body is in it."""
    length, offset = scenario.stock[train.stock].length_m, 0
    for leg in train.route:
        track = scenario.tracks[leg.lstrip("-")]
        edges = [0, *track.signals_m, track.length_m]
        for block, span in enumerate(pairwise(edges)):
            low, high = sorted(
                offset + (track.length_m - at if leg[0] == "-" else at) for at in span
            )
            yield (
                (leg.lstrip("-"), block),
                set(heads.index[(heads > low + 0.02) & (heads - length < high - 0.02)]),
            )
        offset += track.length_m


@pytest.mark.parametrize("seed", [*range(80), 115, 134, 357, 499, 562, 785, 1054, 1059])
def test_random_networks(seed):
    scenario = random_network(seed)
    result = mpcrail.run(scenario, baseline=False)
    assert result.summary["safety"] == SAFE
    assert set(result.trains.status) == {"arrived"}
    if not scenario.signalling.moving:
        # A train's last row shows where it left, up to a step earlier.
        heads = {
            t.id: column(result, "position_m")[t.id].dropna().iloc[:-1] for t in scenario.trains
        }
        blocks = [dict(occupied(scenario, train, heads[train.id])) for train in scenario.trains]
        assert not any(
            a[key] & b[key] for a, b in combinations(blocks, 2) for key in a.keys() & b.keys()
        )
    backwards = changed(scenario, trains=scenario.model_dump()["trains"][::-1])
    other = mpcrail.run(backwards, baseline=False).trains.arrival_s
    assert other[result.trains.index].to_numpy() == approx(result.trains.arrival_s.to_numpy())
