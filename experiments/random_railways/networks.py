"""Busy little networks on which trains can lock each other: loops, rings and crossings.

Their tracks are about as long as their trains, and nothing fails, so all trains must arrive.
"""

from itertools import pairwise

from random_railways.generator import Dice, Keys, signalling

ROUTES = (  # of each network
    ("A w l e Z", "-Z -e -m -w -A"),
    ("A w l e k f Z", "-Z -f -n -e -m -w -A", "A w m e n f Z"),
    ("a b c a b c", "b c a b c a", "c a b"),
    ("i a b c a b o", "i a b o"),
    ("a b c", "d e f", "-f -e -d"),
    ("a b c", "d e f", "g h"),
    ("a c d", "b c e", "-e -c -a"),
    ("a b -b -a", "a c -c -a"),
)
DRIVERS = ("time-optimal", "time-optimal", "mpc", "pid")
LONGEST_TRAIN_M = 200


def _track(dice: Dice, shortest: float) -> Keys:
    length = max(shortest, dice.choice((100, 200, 202, 250, 300, 400, 800, 1500)))
    places = {dice.choice((20, length - 100, length - 20, length // 2)) for _ in range(2)}
    signals = [at for at in sorted(places) if 0 < at < length and dice.chance(0.5)]
    way = dice.choice(("signals_m", "signals_m", "signals_forward_m", "signals_backward_m"))
    return {"length_m": length, "speed_limits_kmh": [[0, dice.choice((40, 80))]], way: signals}


def _train(dice: Dice, name: str, route: list[str]) -> Keys:
    actual = dice.some(0.15, brake_lag_s=1, odometry_error_percent=1, radio_delay_s=2)
    return {
        "id": name,
        "stock": dice.choice("pq"),
        "route": route,
        "controller": dice.choice(DRIVERS),
        "depart": dice.choice((0, 0, dice.randint(0, 300))),
        "actual": actual,
        "faults": [],
    }


def generate_network(seed: int) -> Keys:
    """Give the keys of a scenario in which each train would arrive if it were alone."""
    dice = Dice(f"network {seed}")
    routes = [route.split() for route in dice.choice(ROUTES)]
    names, system = sorted({leg.lstrip("-") for route in routes for leg in route}), signalling(dice)
    laps = any(len({leg.lstrip("-") for leg in route}) < len(route) for route in routes)
    shortest = (LONGEST_TRAIN_M + 50 + system.get("margin_m", 0)) * laps
    tracks = {name: _track(dice, shortest) for name in names}
    stock = {"mass_t": 200, "max_speed_kmh": 120, "traction": {"max_force_kn": 160}}
    stock["braking"] = {"deceleration_ms2": 0.7}
    moves = {pair for route in routes for pair in pairwise(route)}
    links = [pair for pair in sorted(moves) if pair[0].lstrip("-") != pair[1].lstrip("-")]
    closed = {name: dice.chance(0.8) for name in names}
    return {
        "seed": seed,
        "step_s": dice.choice((1, 1, 2)),
        "atp": {},
        "signalling": system,
        "stock": {n: stock | {"length_m": dice.choice((0, 100, LONGEST_TRAIN_M))} for n in "pq"},
        "tracks": tracks,
        "links": [
            {"tracks": list(pair), "signals": all(closed[leg.lstrip("-")] for leg in pair)}
            for pair in links
        ],
        "trains": [
            _train(dice, f"t{n}", routes[n % len(routes)]) for n in range(dice.randint(2, 7))
        ],
    }
