"""A seed gives a scenario that crosses every feature, inside the assumptions of docs/safety.md."""

from math import sqrt
from random import Random
from typing import Any

Keys = dict[str, Any]

G = 9.81
CARELESS = ("full-throttle", "random")
CAREFUL = ("time-optimal", "mpc", "pid", "bang-bang", "proportional", "notch")
LAYOUTS = (  # the routes of each
    (["a"],),
    (["a", "b"], ["a", "b"], ["b"]),
    (["a", "-b", "c"], ["-b", "c"]),
    (["a", "c"], ["b", "c"]),
    (["a", "b"], ["a", "c"]),
    (["a", "c", "d"], ["b", "c"]),
    (["a", "b"], ["-b", "-a"]),
    (["a", "b", "d"], ["-d", "-c", "-a"]),
)


class Dice(Random):
    def chance(self, share: float) -> bool:
        return self.random() < share

    def between(self, low: float, high: float) -> float:
        return round(self.uniform(low, high), 3)

    def some(self, share: float, **keys: Any) -> Keys:
        return {key: value for key, value in keys.items() if self.chance(share)}

    def places(self, length: float, *gaps: tuple[float, float]) -> list[float]:
        """From 0 on, each a gap from one of these ranges after the last."""
        found = [0.0]
        while (place := found[-1] + round(self.uniform(*self.choice(gaps)))) < length:
            found.append(place)
        return found


def _track(dice: Dice, steepest: float, adhesion: float | None) -> Keys:
    length = dice.randrange(800, 3500, 50)
    limits = dice.places(length, (15, 200), (500, 2500), (1000, 4000))
    gradients = dice.places(length, (30, 300), (300, 2000))
    track = {
        "length_m": length,
        "speed_limits_kmh": [[at, dice.choice((30, 60, 80, 100, 120, 160, 200))] for at in limits],
        "gradients_permil": [[at, dice.between(-steepest, steepest)] for at in gradients],
        "signals_m": dice.places(length, (60, 400), (400, 1500))[1:],
    }
    if adhesion and dice.chance(0.7):
        track["adhesion"] = [[0, 0.3], [length // 3, dice.choice((adhesion, 1.3 * adhesion))]]
    if dice.chance(0.2):
        track["curves_m"] = [[0, 0, 0], [length // 4, 400, 400], [length // 2, 0, 0]]
    return track


def signalling(dice: Dice) -> Keys:
    blocks = dice.some(0.5, overlap_m=dice.choice((30, 200)), release_s=dice.choice((2, 12)))
    margin = {"margin_m": dice.choice((0, 10, 50, 200))}
    aspects = dice.randint(2, 5)
    lineside = {"aspects": aspects, "sighting_m": dice.choice((20, 100, 300))}
    lineside["speed_signalling"] = aspects > 2 and dice.chance(0.4)
    codes = dice.choice(([40], [30, 70], [40, 80, 120], [90, 50, 25]))
    options: list[Keys] = [
        {"system": "fixed-block", **blocks},
        {"system": "lineside", **blocks, **lineside},
        {"system": "speed-codes", **blocks, "codes_kmh": codes},
        {"system": "moving-block", **margin, "separation": dice.choice(("pure", "time", "space"))},
        {"system": "virtual-coupling", **margin, "leader_braking_ms2": dice.between(0.3, 2.5)},
    ]
    return dice.choice(options)


def _atp(dice: Dice) -> Keys:
    atp = dice.some(0.25, adhesion=dice.between(0.07, 0.15), brake_share=dice.between(0.75, 1))
    atp |= dice.some(0.2, tolerance_kmh=dice.choice((0, 2, 5)))
    if dice.chance(0.4):
        atp |= {"system": "etcs"} | dice.some(
            0.4,
            speed_error=False,
            service_brake=False,
            traction_cut_off=True,
            release_speed_kmh=dice.choice((0, 5, 30)),
            wet_weighting=dice.between(0, 1),
            kv_int=dice.between(0.7, 1.1),
            kr_int=1.0,
            kt_int=dice.between(0.9, 1.3),
        )
    return atp


def _braking(dice: Dice, tonnes: float, least: float, top_kmh: float) -> Keys:
    """Each kind gives `least` m/s2 on level track, or more."""
    rate = round(least + dice.between(0, 0.5), 3)
    force = round(rate * tonnes)
    if dice.chance(0.15):
        percentage = min(250, round(dice.between(1, 1.3) * max(60, 190 * least)))
        position = dice.choice(("passenger-p", "freight-p", "freight-g"))
        if least < 0.75:
            return {"brake_percentage": percentage, "brake_position": position}
    kinds: list[Keys] = [
        {"deceleration_ms2": rate},
        {"friction_kn": force},
        {"friction_kn": force, "regenerative_kn": force, "deceleration_ms2": 1.3 * rate},
        {
            "friction_kn": force // 3,
            "regenerative_kn": 2 * force,
            "regenerative_kw": round(force * top_kmh / 5),
        },
        {"service_ms2": [[0, 1.4 * rate], [dice.choice((40, 90)), rate]]},
    ]
    emergency = dice.between(1, 1.8) * rate
    return (
        dice.choice(kinds)
        | dice.some(
            0.4,
            emergency_ms2=dice.choice((emergency, [[0, 1.2 * emergency], [70, emergency]])),
            build_up_s=dice.between(0, 5),
            service_build_up_s=dice.between(0, 4),
            k_dry=dice.between(0.85, 1),
            k_wet=dice.between(0.9, 1),
        )
        | dice.some(0.15, application_s=dice.between(0, 6), release_s=dice.between(0, 8))
    )


def _stock(dice: Dice, steepest: float) -> Keys:
    mass, factor = dice.choice((40, 200, 480, 1500)), dice.choice((1, 1.04, 1.1))
    top, slope = dice.choice((80, 120, 160, 200)), G * steepest / 1000
    force = round(mass * (1.3 * slope + dice.between(0.25, 1.1)))
    power = round(mass * dice.between(6, 20))
    curve = [[0, force], [30, force], [top, round(min(force, 3.6 * power / top))]]
    traction = dice.choice(({"max_force_kn": force, "max_power_kw": power}, {"curve_kn": curve}))
    return {
        "mass_t": mass,
        "rotating_mass_factor": factor,
        "length_m": dice.choice((0, 30, 100, 200, 400, 750)),
        "max_speed_kmh": top,
        "traction": traction
        | dice.some(0.3, cut_off_s=dice.between(0, 2), max_acceleration_ms2=0.6),
        "braking": _braking(dice, mass * factor, 0.35 + 1.9 * slope, top),
        "resistance": dice.some(0.7, a_n=15 * mass, b_ns_per_m=0.1 * mass, c_ns2_per_m2=6),
    }


def _actual(dice: Dice) -> Keys:
    return dice.some(
        dice.choice((0, 0.25, 0.7)),
        mass_factor=dice.between(0.85, 1.15),
        resistance_factor=dice.between(0.5, 1.5),
        traction_delay_s=dice.between(0, 1.5),
        traction_lag_s=dice.between(0, 3),
        brake_delay_s=dice.between(0, 3),
        brake_lag_s=dice.between(0, 4),
        speed_noise_kmh=dice.between(0, 2),
        odometry_error_percent=dice.between(0, 5),
        balise_spacing_m=dice.choice((100, 400, 2000)),
        radio_delay_s=dice.between(0, 5),
        radio_loss=dice.between(0, 0.6),
    )


def _faults(dice: Dice, scenario: Keys) -> list[Keys]:
    """Virtual coupling assumes that no leader stops dead, or brakes harder than it was told."""
    spell = {"duration_s": dice.between(1, 40)}
    faults: list[Keys] = [
        {"kind": "traction-loss", "share": dice.choice((0.4, 1)), **spell},
        {"kind": "brake-loss", "share": 1 - scenario["atp"].get("brake_share", 1)},
        {"kind": "radio-outage", **spell},
        {"kind": "controller-error", **spell},
        {"kind": "missed-deadline", **spell},
    ]
    leader_braking = scenario["signalling"].get("leader_braking_ms2")
    if leader_braking is None:
        faults += [{"kind": "stop-dead"}, {"kind": "emergency-brake"}]
    elif dice.chance(0.1):
        scenario["signalling"]["leader_braking_ms2"] = 5.0
        return [{"kind": "emergency-brake", "at_s": dice.between(20, 250)}]
    return [fault | {"at_s": dice.between(0, 250)} for fault in faults if dice.chance(0.07)]


def _train(dice: Dice, scenario: Keys, name: str, route: list[str]) -> Keys:
    tracks = [scenario["tracks"][leg.lstrip("-")] for leg in route]
    length = sum(track["length_m"] for track in tracks)
    start = dice.choice((0, 0, round(dice.uniform(0, 0.5) * length)))
    end = dice.choice((length, length, round(dice.uniform(0.7, 1) * length)))
    stops = sorted(
        {round(dice.uniform(start + 20, end - 20), -1) for _ in range(dice.choice((0, 0, 1, 2)))}
    )
    train = {
        "id": name,
        "stock": dice.choice(list(scenario["stock"])),
        "route": route,
        "controller": dice.choice(dice.choice((CARELESS, CAREFUL))),
        "depart": dice.choice((0, dice.between(0, 150))),
        "start_m": start,
        "end_m": end,
        "stops": [{"at_m": at, "dwell_s": dice.choice((0, 10, 40))} for at in stops],
        "actual": _actual(dice),
        "faults": _faults(dice, scenario),
    }
    train |= dice.some(0.25, max_speed_kmh=dice.choice((50, 75)))
    if dice.chance(0.3):
        train["end_speed_kmh"] = dice.choice((20, 60, 200))
    elif dice.chance(0.1):
        train["at_end"] = "stay"
    if dice.chance(0.3):  # no faster than any limit, and with room to stop
        limits = [kmh for track in tracks for _, kmh in track["speed_limits_kmh"]]
        limits += [limit["speed_kmh"] for limit in scenario["temporary_limits"]]
        limits += [
            scenario["stock"][train["stock"]]["max_speed_kmh"],
            train.get("max_speed_kmh", 200),
        ]
        room = min([*stops, end]) - start
        stoppable = 3.6 * (sqrt(3**2 + 0.3 * max(room - 200, 0)) - 3)  # 0.15 m/s2, after 20 s
        train["start_speed_kmh"] = round(min(*limits, stoppable) * dice.choice((0.6, 1)), 1)
    return train


def generate(seed: int) -> Keys:
    """The keys of a scenario."""
    dice = Dice(seed)
    routes, steepest, atp = dice.choice(LAYOUTS), dice.choice((0, 8, 20, 35)), _atp(dice)
    names = sorted({leg.lstrip("-") for route in routes for leg in route})
    scenario: Keys = {
        "seed": seed,
        "step_s": dice.choice((0.2, 0.5, 1, 1, 1, 2, 2, 3, 5)),
        "max_time_s": 3000,
        "atp": atp,
        "signalling": signalling(dice),
        "stock": {name: _stock(dice, steepest) for name in "pq"},
        "tracks": {name: _track(dice, steepest, atp.get("adhesion")) for name in names},
        "temporary_limits": [],
    }
    for _ in range(dice.choice((0, 0, 0, 1, 3))):
        start = dice.randrange(0, 600)
        limit = {"track": dice.choice(names), "speed_kmh": dice.choice((20, 45, 70))}
        limit |= {"from_m": start, "to_m": start + dice.randrange(10, 200)}
        times = dice.some(0.6, from_s=dice.between(1, 150), to_s=dice.between(160, 400))
        scenario["temporary_limits"].append(limit | times)
    count = dice.choice((1, 2, 2, 3, 3, 4))
    scenario["trains"] = [
        _train(dice, scenario, f"t{n}", routes[n % len(routes)]) for n in range(count)
    ]
    return scenario
