"""Small trains of cars."""

from helpers import run

SPRING = {"stiffness_kn_per_m": 10_488, "damping_kns_per_m": 300}
GEAR = {"gear": [[0, 0, 0], [20, 200, 50], [60, 900, 900]], "slack_m": 0.01}
FREE = {"speed_limits_kmh": [[0, 360]]}


def stock(masses, powered=(0,), coupler=SPRING, **keys):
    cars = [{"mass_t": m, "length_m": 20, "powered": n in powered} for n, m in enumerate(masses)]
    return {"cars": cars, "coupler": coupler} | keys


def pulled(cars, force=50e3, track=FREE, train=(), **keys):
    controller = force if callable(force) else lambda seen: force
    keys = {"max_time_s": 60, "atp": {"system": "none"}} | keys
    return run(cars, track, [dict(train)], controller, **keys)
