"""Plans for a stock with tables of losses, against the plant and against an optimum found apart."""

import casadi
import numpy as np
import pytest
from helpers import changed, data, first, scenario
from pytest import approx
from scipy.interpolate import RegularGridInterpolator

import mpcrail

MASS, FORCE, POWER, DAVIS_A, DAVIS_C = 1e5, 1e5, 1.5e6, 1500.0, 8.0
LENGTH, LIMIT, BRAKING, DUE = 4000.0, 30.0, 0.8, 260.0
STOCK = {
    "traction": {"max_force_kn": FORCE / 1e3, "max_power_kw": POWER / 1e3},
    "braking": {
        "deceleration_ms2": BRAKING,
        "regenerative_kn": FORCE / 1e3,
        "regenerative_kw": POWER / 1e3,
    },
    "resistance": {"a_n": DAVIS_A, "c_ns2_per_m2": DAVIS_C},
}
TRACK = {"length_m": LENGTH, "speed_limits_kmh": [[0, 3.6 * LIMIT]]}
LOADS, SPEEDS = np.linspace(0, 1, 6), np.linspace(0, 35, 8)
DRIVES = ("traction", "regenerative")
SHAPES = {  # kW, by the load and the speed in m/s
    "copper": lambda load, speed: 10 + 600 * load**2,
    "iron": lambda load, speed: 5 + 0.2 * speed**2 + 8 * load * speed,
    "mixed": lambda load, speed: 20 + (60 * load + 400 * load**3) * min(0.2 + speed / 15, 1.2),
}


def tables(shape, drives=DRIVES):
    rows = [
        [100 * x, 3.6 * v, SHAPES[shape](x, v)] for x in LOADS.tolist() for v in SPEEDS.tolist()
    ]
    return {f"{drive}_losses_kw": rows for drive in drives}


def trip(efficiency, track=None):
    return scenario(STOCK | {"efficiency": efficiency}, TRACK | (track or {}), [{"arrive": DUE}])


def metered_kwh(shape, positions, speeds, forces):
    """Add up a profile's energy by the table."""
    powers = [[1e3 * SHAPES[shape](x, v) for v in SPEEDS] for x in LOADS]
    mean = (speeds[1:] + speeds[:-1]) / 2
    most = np.minimum(FORCE, POWER / mean)
    electric = np.clip(forces, -most, most)
    lost = RegularGridInterpolator((LOADS, SPEEDS), powers)((abs(electric) / most, mean))
    return np.diff(positions) @ (electric + lost / mean) / 3.6e6


def planned_kwh(shape, plan):
    positions, speeds, forces = plan.profile[["position_m", "speed_ms", "force_n"]].to_numpy().T
    return metered_kwh(shape, positions, speeds, forces[:-1])


def optimum_kwh(shape, steps=160):
    """Solve in steps of time. The table is convex in the load, so it is the most of its pieces."""
    problem, step = casadi.Opti(), DUE / steps
    speed = casadi.vertcat(0, inner := problem.variable(steps - 1), 0)
    load, lost = problem.variable(steps), problem.variable(steps)
    mean, gain = (speed[1:] + speed[:-1]) / 2, casadi.diff(speed) / step
    force = MASS * gain + DAVIS_A + DAVIS_C * mean**2
    problem.subject_to([inner >= 0, inner <= LIMIT, gain >= -BRAKING, load <= 1])
    problem.subject_to(step * casadi.sum1(mean) == LENGTH)
    for sign in (1, -1):
        problem.subject_to([load >= sign * force / FORCE, load >= sign * force * mean / POWER])
    knots = np.linspace(-1, 36, 38)
    rows = [np.interp(knots, SPEEDS, [SHAPES[shape](x, v) for v in SPEEDS]) for x in LOADS]
    rows = [casadi.interpolant("row", "bspline", [knots], row)(mean.T).T for row in rows]
    for at, lighter, heavier in zip(LOADS, rows, rows[1:], strict=False):
        problem.subject_to(lost >= lighter + (heavier - lighter) * (load - at) / LOADS[1])
    problem.minimize(step * casadi.sum1(force * mean / 1e3 + lost) / 3600)
    problem.set_initial(inner, LENGTH / DUE)
    problem.solver("ipopt", {"print_time": False}, {"print_level": 0, "sb": "yes", "tol": 1e-6})
    found = problem.solve()
    positions = np.r_[0, step * np.cumsum(found.value(mean))]
    return metered_kwh(shape, positions, found.value(speed), found.value(force))


@pytest.mark.parametrize(("shape", "excess"), [("copper", 0.05), ("iron", 0.02), ("mixed", 0.02)])
def test_the_plan_is_near_the_tables_optimum(shape, excess):
    """Copper's table has sharp corners, which the planner's parabola rounds off."""
    best = optimum_kwh(shape)
    for solver in ("interior-point", "ipopt"):
        plan = mpcrail.plan(trip(tables(shape)), solver=solver)
        assert (plan.ok, first(plan)["arrival_s"]) == (True, approx(DUE, abs=0.01))
        assert first(plan)["energy_kwh"] == approx(planned_kwh(shape, plan), rel=1e-3)
        assert first(plan)["energy_kwh"] == approx(best, rel=excess)


@pytest.mark.parametrize(("shape", "share"), [("copper", 0.95), ("iron", 1.0), ("mixed", 0.95)])
def test_the_plan_draws_less_than_that_for_the_mean_efficiency(shape, share):
    case = trip(tables(shape))
    model = mpcrail.Simulation(case).briefing("a").model
    mean = {"traction": model.traction_efficiency, "regenerative": model.regenerative_efficiency}
    ours, theirs = (planned_kwh(shape, mpcrail.plan(each)) for each in (case, trip(mean)))
    assert ours <= share * theirs


@pytest.mark.parametrize(
    ("shape", "drives"),
    [*((shape, DRIVES) for shape in SHAPES), *(("copper", [drive]) for drive in DRIVES)],
)
def test_a_run_draws_what_was_planned(shape, drives):
    track = {"gradients_permil": [[0, 6], [2000, -8]], "neutral_sections_m": [[1000, 1200]]}
    case = trip({"traction": 0.9, "regenerative": 0.7} | tables(shape, drives), track)
    train = first(mpcrail.run(case, controller="eco", baseline=False))
    assert (train["delay_s"], train["solver_failures"]) == (approx(0, abs=1), 0)
    assert train["energy_kwh"] == approx(first(mpcrail.plan(case))["energy_kwh"], rel=0.02)


@pytest.mark.parametrize("slack", [1.03, 1.1, 1.3])
def test_a_published_locomotive_draws_what_was_planned(slack):
    files = (data(f"ttobench-1.5/{name}.json") for name in ("CH_StGallen_Wil", "00_Loco_Dyn"))
    case = mpcrail.single_train(*files)
    case = changed(case, {"arrive": round(slack * first(mpcrail.plan(case))["arrival_s"])})
    plan, train = mpcrail.plan(case), first(mpcrail.run(case, controller="eco", baseline=False))
    assert (plan.ok, train["delay_s"], train["solver_failures"]) == (True, approx(0, abs=1), 0)
    assert train["energy_kwh"] == approx(first(plan)["energy_kwh"], rel=0.02)
