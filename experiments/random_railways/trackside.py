"""The last layer: flat crossings, switch times, position reports, a fading radio and splits."""

from itertools import combinations

from random_railways.crossed import generate_crossed
from random_railways.generator import Dice, Keys
from random_railways.networks import generate_network

NETWORKS_EVERY = 4  # seeds


def _add_crossings(dice: Dice, keys: Keys) -> None:
    """No route crosses itself, since a long train could then wait for its own rear."""
    routes = [{leg.lstrip("-") for leg in t.get("route", keys["tracks"])} for t in keys["trains"]]
    pairs = [p for p in combinations(keys["tracks"], 2) if not any(r >= set(p) for r in routes)]
    keys["crossings"] = []
    for _ in range(dice.choice((0, 1, 2, 3)) if pairs else 0):
        lengths = {name: keys["tracks"][name]["length_m"] for name in dice.choice(pairs)}
        places = {n: dice.choice((0, 5, m, dice.randint(0, m))) for n, m in lengths.items()}
        keys["crossings"].append(places)


def generate_trackside(seed: int) -> Keys:
    """Give the keys of a scenario inside what protection promises."""
    network, dice = seed % NETWORKS_EVERY == 2, Dice(f"trackside {seed}")
    keys = generate_network(seed) if network else generate_crossed(seed)
    _add_crossings(dice, keys)
    keys["signalling"] |= dice.some(0.6, switch_s=dice.choice((0.5, 6, 30)))
    if "margin_m" in keys["signalling"]:
        keys["signalling"] |= dice.some(0.7, report_s=dice.choice((0, 0.7, 5, 12)))
    keys["atp"] |= dice.some(0.3, contact_s=dice.choice((2, 7.5, 20)))
    for train in keys["trains"]:
        if "radio_loss" in train["actual"]:
            train["actual"] |= dice.some(0.6, radio_burst_s=dice.choice((3, 30)))
        stops_dead = any(fault["kind"] == "stop-dead" for fault in train["faults"])
        may_split = keys["stock"][train["stock"]]["length_m"] and not stops_dead
        if not network and dice.chance(0.08) and may_split:
            split = {"kind": "train-split", "at_s": dice.between(0, 300)}
            train["faults"].append(split | {"share": dice.between(0.05, 0.95)})
    return keys


def generate_unsafe(seed: int) -> Keys:
    """Break the promise on purpose: take ATP away, or most of the brakes."""
    keys, dice = generate_trackside(seed), Dice(f"unsafe {seed}")
    keys["max_time_s"] = 600
    if dice.chance(0.5):
        keys["atp"]["system"] = "none"
    for train in keys["trains"]:
        if keys["atp"].get("system") == "none":
            train |= dice.some(0.6, controller="full-throttle")
        elif dice.chance(0.7):
            train["faults"].append(
                {"kind": "brake-loss", "at_s": 0, "share": dice.between(0.3, 0.9)}
            )
    return keys
