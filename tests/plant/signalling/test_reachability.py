"""Trains that turn round on single track."""

import numpy as np
import pytest
from helpers import SAFE, SYSTEMS, line, network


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
