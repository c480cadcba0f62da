"""No train is let forward to where it would lock others in: single track, turnarounds, rings."""

from itertools import product

import numpy as np
import pytest
from helpers import SAFE, SYSTEMS, line, network
from random_railways.checker import check


def shuttle(name, *routes, **keys):
    """A train that turns round at the end of each route."""
    return [
        {"id": f"{name}{n}", "route": route.split()}
        | ({"formed_from": f"{name}{n - 1}", "turnaround_s": 30} if n else keys)
        for n, route in enumerate(routes)
    ]


@pytest.mark.parametrize(
    ("trains", "signalling"),
    [
        (shuttle("a", "w", "-w") + shuttle("b", "w main", depart=60), {"system": "moving-block"}),
        (
            shuttle("a", "-loop -w", "w main e B") + shuttle("b", "-B -e", "e B", "-B -e -main -w"),
            {},
        ),
    ],
)
def test_trains_that_turn_on_single_track_do_not_lock_each_other_in(trains, signalling):
    tracks = {"w": line(2000, 500), "e": line(2000, 500), "B": line(900)}
    result = network(tracks | {"main": line(800), "loop": line(800)}, trains, signalling=signalling)
    assert set(result.trains.status) == {"arrived"}
    assert result.ok


def branch_line():
    return {"w": line(2000, 500), "e": line(2000, 500)} | {
        name: line(500) for name in ("A", "B", "main", "loop")
    }


UP, DOWN = "A w main e B", "-B -e -loop -w -A"


@pytest.mark.parametrize("signalling", SYSTEMS)
def test_two_shuttles_share_a_branch_line_all_day_and_meet_in_its_loop(signalling):
    both = shuttle("a", *[UP, DOWN] * 6, start_m=100) + shuttle("b", *[DOWN, UP] * 6, start_m=100)
    alone = network(branch_line(), both[:12], signalling=signalling).trains.arrival_s.max()
    result = network(branch_line(), both, signalling=signalling)
    assert set(result.trains.status) == {"arrived"}
    assert result.trains.arrival_s.max() < 1.3 * alone  # in turns, it would be twice


@pytest.mark.parametrize("signalling", SYSTEMS)
def test_more_shuttles_than_the_line_holds_wait_off_it(signalling):
    trains = [
        train
        for n, name in enumerate("abcdef")
        for train in shuttle(name, UP, DOWN, UP, DOWN, start_m=100, depart=60 * n)
    ]
    result = network(branch_line(), trains, signalling=signalling)
    assert set(result.trains.status) == {"arrived"}
    assert result.ok


def random_shuttles(seed):
    """Stations 0 to `last`, with one or two tracks each. Trains turn at any of them."""
    rng = np.random.default_rng(seed)
    last, keep_left = int(rng.integers(2, 5)), rng.random() < 0.5
    sides = ["mp" if 0 < n < last or rng.random() < 0.5 else "m" for n in range(last + 1)]
    tracks = {f"{side}{n}": line(500) for n, both in enumerate(sides) for side in both}
    for n in range(last):
        tracks[f"s{n}"] = line(int(rng.integers(1000, 3000)), int(rng.choice([500, 900, 5000])))

    def platform(n, up):
        return f"{sides[n][(up if keep_left else rng.integers(2)) % len(sides[n])]}{n}"

    trains = []
    for name in "abcde"[: rng.integers(2, 6)]:
        at, route, routes = int(rng.choice([0, last])), [], []
        for _ in range(rng.integers(1, 8)):
            to = int(rng.choice([n for n in (0, 0, last, last, *range(last)) if n != at]))
            up = int(to > at)
            route = route[-1:] or [platform(at, up)]
            while at != to:
                at += 2 * up - 1
                route += [f"s{at - up}", platform(at, up)]
            routes.append(" ".join(track if up else f"-{track}" for track in route))
        trains += shuttle(name, *routes, start_m=300, depart=rng.uniform(0, 900))
    return tracks, trains


@pytest.mark.parametrize("seed", [*range(70), 118, 145, 285, 593, 1938, 2134])
def test_random_shuttles_all_arrive(seed):
    result = network(*random_shuttles(seed), signalling=SYSTEMS[seed % len(SYSTEMS)])
    assert result.summary["safety"] == SAFE
    assert set(result.trains.status) == {"arrived"}


def random_railway(seed):
    """A line or a ring, of single and double track, with trains that are given only stations."""
    rng = np.random.default_rng(seed)
    count, ring = int(rng.integers(3, 7)), rng.random() < 0.4
    one_way = ring and rng.random() < 0.6
    tracks, links, signalled = {}, [], rng.random() < 0.5
    platforms = [[f"{side}{n}" for side in "mp"[: rng.integers(1, 3)]] for n in range(count)]
    for n, names in enumerate(platforms):
        for name in names:
            length = int(rng.choice([190, 300, 700]))
            tracks[name] = line(length) | {"platforms_m": {f"S{n}": [40, length - 40]}}
            tracks[name] |= {"signals_forward_m": [length - 5], "signals_backward_m": [5]}
    for n in range(count - 1 + ring):
        sides = "u" if one_way or rng.random() < 0.6 else "ud"
        for side in sides:
            length = int(rng.integers(600, 2500))
            track = tracks[f"{side}{n}"] = line(length)
            for key in ("signals_forward_m", "signals_backward_m"):
                track[key] = sorted(set(rng.integers(0, length, rng.integers(0, 4)).tolist()))
            for a, b in product(platforms[n], platforms[(n + 1) % count]):
                moves = [a, f"u{n}", b] if side == "u" else [f"-{b}", f"-d{n}", f"-{a}"]
                links.append({"tracks": moves, "signals": signalled})
                links[-1]["one_way"] = one_way or len(sides) == 2
    trains = []
    for name in range(rng.integers(2, 9)):
        at = int(rng.integers(count))
        for trip in range(rng.integers(1, 4)):
            stations = [at]
            for _ in range(rng.integers(1, 4)):
                stations.append(at := int(rng.choice([n for n in range(count) if n != at])))
            train = {"id": f"t{name}.{trip}", "stops": [f"S{n}" for n in stations]}
            train["category"] = str(rng.choice(["fast", "slow"]))
            first = {"depart": rng.uniform(0, 600), "max_speed_kmh": int(rng.choice([40, 72]))}
            trains.append(train | ({"formed_from": f"t{name}.{trip - 1}"} if trip else first))
    policy = {"policy": str(rng.choice(["first-come", "priority", "timetable"]))}
    signalling = [*SYSTEMS, {"overlap_m": 250}][seed % (len(SYSTEMS) + 1)]
    keys = {"links": links, "junctions": policy | {"categories": ["fast", "slow"]}}
    return {"tracks": tracks, "trains": trains, "signalling": signalling} | keys


@pytest.mark.parametrize("seed", [*range(40), 63, 754, 878, 991, 1015, 1169])
def test_on_a_random_railway_every_train_finds_its_way_and_arrives(seed):
    result = network(**random_railway(seed))
    assert result.summary["safety"] == SAFE
    assert set(result.trains.status) == {"arrived"}
    assert check(result.scenario, result.trajectory).certain == {}


@pytest.mark.parametrize("signalling", SYSTEMS)
def test_trains_wait_off_a_ring_that_is_full(signalling):
    trains = [{"id": "r", "route": ["ring"] * 3, "every_min": 0.2, "count": 14}]
    result = network({"ring": line(1500, 250)}, trains, signalling=signalling)
    assert set(result.trains.status) == {"arrived"}
    assert result.ok


def test_under_moving_block_no_train_follows_one_that_will_turn_in_front_of_it():
    trains = [*shuttle("a", "w", "-w", end_m=1500), {"id": "b", "route": "w", "depart": 20}]
    assert network({"w": line(3000)}, trains, signalling={"system": "moving-block"}).ok
