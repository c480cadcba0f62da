"""Gives a generated scenario wind, tunnels, neutral sections, adhesion and timed limits.

Each of the first four can take braking away. They are sized so that every train keeps `RESERVE` on
the steepest descent, which holds the scenario inside what ATP promises.
"""

from math import ceil, sqrt

from random_railways.generator import Dice, G, Keys

RESERVE = 0.17  # m/s2: the 0.15 that entry at speed counts on, with the rotating mass added
MOST_PUSH = 0.15  # m/s2 from a tail wind; more would leave no poor rail inside the promise
HEAVIEST, LIGHTEST, MOST_DRAG = 1.15, 0.85, 1.5  # the ends of the factors that `generate` draws
STRONGEST_GUST = sqrt(32)  # in standard deviations: the crests of 16 waves of equal power
STORM_KMH = 150  # the most wind, gusts included, on trains that would stand more


def _slope(keys: Keys) -> float:
    """Give the acceleration on the steepest descent, either way round."""
    rows = (row for track in keys["tracks"].values() for row in track["gradients_permil"])
    return float(G * max(abs(permil) for _, permil in rows) / 1000)


def _spans(dice: Dice, length: float, *gaps: tuple[float, float]) -> list[list[float]]:
    """Give stretches in order. One may begin where its track does, and one may end with it."""
    edges = [*dice.places(length, *gaps), length][dice.choice((0, 1, 1)) :]
    spans = [list(span) for span in zip(edges[::2], edges[1::2], strict=False)]
    return sorted(dice.sample(spans, min(len(spans), dice.randint(1, 3))))


def _add_wind(dice: Dice, keys: Keys) -> float:
    """Return the most by which the wind can accelerate a train."""
    least_brake = 0.35 + 1.9 * _slope(keys)  # what `generate` gives every stock
    held = least_brake * keys["atp"].get("brake_share", 1) / HEAVIEST
    push, strongest = min(MOST_PUSH, held - _slope(keys) - RESERVE), float(STORM_KMH)
    for stock in keys["stock"].values():
        drag = stock["resistance"]["c_ns2_per_m2"] = dice.choice((3, 6, 20))
        force = push * 1000 * stock["mass_t"] * LIGHTEST
        strongest = min(strongest, 3.6 * sqrt(force / (drag * MOST_DRAG)))
    strongest *= dice.choice((0.4, 1))
    gusty = dice.choice((0, 0, 0.5, 1))
    keys["wind"] = {
        "speed_kmh": round(dice.choice((-1, 1)) * strongest * (1 - gusty), 1),
        "gust_kmh": round(strongest * gusty / STRONGEST_GUST, 1),
        "gust_s": dice.choice((2, 20, 100)),
    }
    return float(push)


def _add_tunnels(dice: Dice, keys: Keys) -> None:
    for track in keys["tracks"].values():
        track["tunnels"] = [
            {"from_m": start, "to_m": end, "drag_factor": dice.choice((1, 1.5, 3))}
            | dice.some(0.3, area_m2=dice.choice((30, 60)))
            for start, end in _spans(dice, track["length_m"], (1, 100), (200, 1500))
        ]
    for stock in keys["stock"].values():
        if (drag := stock["resistance"].get("c_ns2_per_m2")) and dice.chance(0.3):
            stock["resistance"]["tunnel_c_ns2_per_m2"] = [[30, 2 * drag], [60, drag]]


def _add_neutral_sections(dice: Dice, keys: Keys, needed: float) -> None:
    """The friction brake is raised, where it could not give `needed` m/s2 alone."""
    for track in keys["tracks"].values():
        spans = _spans(dice, track["length_m"], (100, 900))
        track["neutral_sections_m"] = [
            [max(start, end - dice.choice((5, 60, 400))), end] for start, end in spans
        ]
    for stock in keys["stock"].values():
        if "friction_kn" in (braking := stock["braking"]):
            least = needed * stock["mass_t"] * HEAVIEST / keys["atp"].get("brake_share", 1)
            braking["friction_kn"] = max(braking["friction_kn"], ceil(least))


def _braked_share(stock: Keys) -> float:
    unbraked = sum(car["mass_t"] for car in stock.get("cars", ()) if car.get("brake_share") == 0)
    return float(1 - unbraked / stock["mass_t"])


def _add_adhesion(dice: Dice, keys: Keys, needed: float) -> None:
    """Announced rail may be worse than ATP assumes, and rail that is not announced never is."""
    atp = keys["atp"]
    least = ceil(1000 * needed / G / min(map(_braked_share, keys["stock"].values()))) / 1000
    if "adhesion" in atp or dice.chance(0.2):
        atp["adhesion"] = max(least, atp.get("adhesion") or dice.between(0.04, 0.15))
    announcing = dice.choice((0, 0.5, 1))
    for track in keys["tracks"].values():
        announced = dice.chance(announcing)
        if announced or "adhesion" in atp:
            worst = least if announced else atp["adhesion"]
            places = dice.places(track["length_m"], (20, 200), (300, 1500))
            track["adhesion"] = [[at, dice.choice((worst, 1.5 * worst, 0.3))] for at in places]
            track["adhesion_announced"] = announced


def _add_timed_limit(dice: Dice, keys: Keys) -> None:
    """It is long enough to come into force over a train. None enters faster than it allows."""
    name = dice.choice(list(keys["tracks"]))
    length, begins = keys["tracks"][name]["length_m"], dice.between(1, 250)
    start = dice.choice((0, dice.randrange(length - 10)))
    limit: Keys = {"track": name, "speed_kmh": dice.choice((15, 40, 70)), "from_m": start}
    limit |= dice.some(0.5, to_m=dice.randint(start + 10, length))
    ends = begins + dice.choice((0.5, 20, 200))
    spells = ({"from_s": begins}, {"to_s": ends}, *[{"from_s": begins, "to_s": ends}] * 2)
    limit |= dice.choice(spells) | dice.some(0.2, trains=[dice.choice(keys["trains"])["id"]])
    keys["temporary_limits"].append(limit)
    for train in keys["trains"]:
        if "start_speed_kmh" in train:
            train["start_speed_kmh"] = min(train["start_speed_kmh"], limit["speed_kmh"])


def add_conditions(dice: Dice, keys: Keys) -> None:
    """The stocks' cars and `atp.brake_share` must be settled before this is called."""
    push = _add_wind(dice, keys) if dice.chance(0.4) else 0.0
    needed = _slope(keys) + push + RESERVE
    if dice.chance(0.4):
        _add_tunnels(dice, keys)
    if dice.chance(0.35):
        _add_neutral_sections(dice, keys, needed)
    _add_adhesion(dice, keys, needed)
    for _ in range(dice.choice((0, 0, 1, 3))):
        _add_timed_limit(dice, keys)
