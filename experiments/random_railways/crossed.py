"""Crosses a connected railway with cars, real sensors and controls, conditions and formed trains.

Every scenario stays inside what ATP promises, and many lie on the edge of it.
"""

from copy import deepcopy
from itertools import accumulate
from math import floor

from random_railways.conditions import add_conditions
from random_railways.connections import generate_connected
from random_railways.generator import CAREFUL, CARELESS, Dice, Keys

SHORTEST_CONSIST_M = 30  # a car needs a length, so a train that had none is given this
SHORTEST_RUN_M = 100  # that is left to each of the two services into which a run is cut
LONGEST_RUN_S = 1200  # every fault and timed limit has begun long before, and cars are slow to run
USUAL_TRACTION_FACTOR = 1.2  # the default of `atp.traction_factor`


def _add_cars(dice: Dice, stock: Keys) -> None:
    """The mass may lie unevenly. The couplers are sized for it, as a builder's would be."""
    count, mass = dice.randint(2, 8), stock["mass_t"]
    weights = [dice.choice((1, 1, 1, 4)) for _ in range(count)]
    length = max(stock["length_m"], SHORTEST_CONSIST_M)
    cars = [
        {"mass_t": mass * weight / sum(weights), "length_m": length / count} for weight in weights
    ]
    for car in (dice.choice((cars[0], cars[-1])), *(car for car in cars if dice.chance(0.3))):
        car["powered"] = True
    if cars[-1].get("powered") and dice.chance(0.3):
        cars[-1]["delay_s"] = dice.between(0, 3)
    if count > 3 and dice.chance(0.2):
        for car in cars:
            car["brake_share"] = dice.choice((1, 2))
        min(cars, key=lambda car: car["mass_t"])["brake_share"] = 0
    spring = {"stiffness_kn_per_m": 30 * mass, "damping_kns_per_m": mass}
    gear = {"gear": [[0, 0, 0], [20, mass / 2, mass / 8], [60, 2 * mass, 2 * mass]]}
    gear_or_spring: Keys = dice.choice((spring, spring, gear | {"stiffness_kn_per_m": 300 * mass}))
    stock |= {"cars": cars, "length_m": length}
    stock["coupler"] = gear_or_spring | dice.some(0.6, slack_m=0.02)
    stock |= dice.some(
        0.4, air_brake={"fill_s": dice.between(1, 6), "empty_s": dice.between(1, 12)}
    )


def _add_controls(dice: Dice, stock: Keys) -> None:
    steps = dice.some(0.8, traction=dice.choice((1, 4, 15)), braking=dice.choice((1, 3, 7)))
    notches = steps | dice.some(0.6, hold_s=dice.between(0, 5))
    stock |= dice.some(0.35, notches=notches, changeover_s=dice.between(0, 3))


def _add_sensors_and_forces(dice: Dice, train: Keys, atp: Keys) -> None:
    """A brake fault takes away all that the brake factor leaves above `atp.brake_share`."""
    share, most = atp.get("brake_share", 1), atp.get("traction_factor", USUAL_TRACTION_FACTOR)
    train["actual"] |= dice.some(
        dice.choice((0, 0.3, 0.8)),
        force_sensor=False,
        speed_delay_s=dice.between(0, 2),
        speed_step_kmh=dice.choice((0.1, 1, 5)),
        traction_factor=dice.choice((most, dice.between(0.8, most))),
        brake_factor=dice.choice((share, dice.between(share, 1.25))),
    )
    for fault in train["faults"]:
        if fault["kind"] == "brake-loss":
            spare = 1 - share / train["actual"].get("brake_factor", 1)
            fault["share"] = floor(1000 * spare) / 1000


def _erratic_driver(dice: Dice) -> Keys:
    """This driver swings between the ends of the handle, and heeds nothing."""
    times = dice.places(LONGEST_RUN_S, (1, 5), (5, 60))
    return {"name": "playback", "notches": [[at, dice.choice((8, 8, 8, 0, -8))] for at in times]}


def _form_another(dice: Dice, keys: Keys, train: Keys) -> list[Keys]:
    """End a run early, often at a signal or a joint, and form a service that goes on or back."""
    route = train.get("route")
    if not route or train["end_m"] is None:  # it is routed by stations, or turns back already
        return []
    tracks = [keys["tracks"][leg.lstrip("-")] for leg in route]
    joints = [0, *accumulate(track["length_m"] for track in tracks)]
    edges = joints + [
        joints[n + 1] - at if route[n].startswith("-") else joints[n] + at
        for n, track in enumerate(tracks)
        for at in track["signals_m"]
    ]
    # The first halt stays where it is for a train that enters at speed, which needs the room.
    halts = [*(stop["at_m"] for stop in train["stops"]), train["end_m"]]
    first = halts[0] if train.get("start_speed_kmh") else train["start_m"]
    low, high = first + SHORTEST_RUN_M, train["end_m"] - SHORTEST_RUN_M
    if low >= high:
        return []
    anywhere = [dice.randint(int(low), int(high))]
    place = dice.choice(
        dice.choice((anywhere, [at for at in edges if low < at < high] or anywhere))
    )
    leg = sum(joint < place for joint in joints) - 1
    formed = {key: deepcopy(train[key]) for key in ("stock", "actual", "faults", "force_sharing")}
    formed |= {"id": f"{train['id']}-next", "formed_from": train["id"], "stops": []}
    formed |= {"turnaround_s": dice.choice((0, 7.5, 60))}
    formed |= {"controller": dice.choice(dice.choice((CARELESS, CAREFUL)))}
    onwards = {key: train.pop(key) for key in ("end_speed_kmh", "at_end") if key in train}
    fits = place - joints[leg] > keys["stock"][train["stock"]]["length_m"]
    if fits and dice.chance(0.5):
        formed["route"] = [f"-{word}".replace("--", "") for word in route[leg::-1]]
    else:
        formed |= onwards | {"route": route[leg:], "end_m": train["end_m"] - joints[leg]}
    train["end_m"] = place
    train["stops"] = [stop for stop in train["stops"] if stop["at_m"] < place]
    return [formed]


def generate_crossed(seed: int) -> Keys:
    """Give the keys of a scenario. Four in five are under basic ATP."""
    keys, dice = generate_connected(seed), Dice(f"crossed {seed}")
    atp = keys["atp"]
    if dice.chance(0.5):
        atp["system"] = "basic"
    atp |= dice.some(0.3, brake_share=dice.between(0.75, 1), traction_factor=dice.between(1, 1.5))
    keys |= {"max_time_s": LONGEST_RUN_S} | dice.some(0.3, stop_tolerance_m=10)
    for stock in keys["stock"].values():
        _add_controls(dice, stock)
        if dice.chance(0.3):
            _add_cars(dice, stock)
    for train in list(keys["trains"]):
        _add_sensors_and_forces(dice, train, atp)
        low = "cars" in keys["stock"][train["stock"]] and dice.chance(0.4)
        train["force_sharing"] = "low-forces" if low else "proportional"
        if dice.chance(0.1):
            train["controller"] = _erratic_driver(dice)
        if dice.chance(0.3):
            keys["trains"] += _form_another(dice, keys, train)
    add_conditions(dice, keys)
    return keys
