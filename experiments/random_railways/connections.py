"""Gives a generated scenario links, directional signals and limits, platforms and reversals."""

from random_railways.generator import Dice, Keys, generate


def _equip(dice: Dice, name: str, track: Keys) -> None:
    length, signals = track["length_m"], track["signals_m"]
    ways = {at: dice.choice(("", "forward_", "backward_")) for at in signals}
    ways |= {at: dice.choice(("forward_", "backward_")) for at in (0, length) if dice.chance(0.3)}
    for way in ("", "forward_", "backward_"):
        track[f"signals_{way}m"] = sorted(at for at in ways if ways[at] == way)
    if dice.chance(0.5):
        places = dice.places(length, (100, 2000))
        track["speed_limits_backward_kmh"] = [[at, dice.choice((30, 80, 160))] for at in places]
    middle, half = length // 2, dice.choice((50, 390))
    track["platforms_m"] = {name.upper(): [middle - half, middle + half]}


def _by_stations(train: Keys) -> None:
    stations = [leg.lstrip("-").upper() for leg in train.pop("route")]
    del train["start_m"], train["end_m"]
    train |= {"origin": stations[0], "stops": stations[1:-1], "destination": stations[-1]}


def _there_and_back(train: Keys) -> None:
    train["route"] = [
        *train["route"],
        *(f"-{leg}".replace("--", "") for leg in train["route"][::-1]),
    ]
    turn = train["route"][len(train["route"]) // 2].lstrip("-").upper()
    train |= {"stops": [turn], "start_m": 0, "end_m": None}


def generate_connected(seed: int) -> Keys:
    """For every other seed; the rest are left as `generate` makes them."""
    keys, dice = generate(seed), Dice(-seed)
    if seed % 2 == 0:
        return keys
    for name, track in keys["tracks"].items():
        _equip(dice, name, track)
    moves = {pair for t in keys["trains"] for pair in zip(t["route"], t["route"][1:], strict=False)}
    closed = {name: dice.chance(0.3) for name in keys["tracks"]}
    keys["links"] = [
        {"tracks": list(pair), "signals": all(closed[leg.lstrip("-")] for leg in pair)}
        for pair in sorted(moves)
    ]
    for train in keys["trains"]:
        train.pop("start_speed_kmh", None)  # it was chosen for the old limits and start
        if len(train["route"]) > 1 and dice.chance(0.3):
            _by_stations(train)
        elif keys["stock"][train["stock"]]["length_m"] <= 400 and dice.chance(0.25):
            _there_and_back(train)
    return keys
