"""A user's program, written against c1c2484. It prints the keys and columns that it was given.

It uses what that release added to 53a7c7a, as its manual describes it.
Never edit it to make a test pass. `stored/columns.json` is its output at that release.
"""

import json
import sys
from pathlib import Path

import casadi
import gymnasium
import numpy as np

import mpcrail

STORED = Path(__file__).parent / "stored"
LINE = {"length_m": 2000, "speed_limits_kmh": [[0, 80]]}
TRAIN = {"id": "a", "stock": "crh3", "route": ["main"]}
MODEL_NUMBERS = (
    *("mass_kg", "inertia_kg", "a_n", "b_ns_per_m", "c_ns2_per_m2", "max_force_n", "max_power_w"),
    *("auxiliary_w", "traction_efficiency", "regenerative_efficiency"),
    *("traction_delay_s", "traction_lag_s", "brake_delay_s", "brake_lag_s"),
)


def one_train(**keys):
    return mpcrail.Scenario(tracks={"main": LINE}, trains=[TRAIN | keys])


def files_in(folder):
    return sorted(path.name for path in folder.iterdir())


class Steady:
    """A configurer that wishes for 54 km/h."""

    def start(self, briefing):
        self.speed_ms = min(15.0, briefing.max_speed_ms)

    def __call__(self, seen, times_s):
        return np.full(len(times_s), self.speed_ms)


class Platooner(mpcrail.Controller):
    def force(self, seen):
        train, ahead = self.briefing, seen.ahead
        speed, acceleration = train.target(seen)
        acceleration += 0.5 * (speed - seen.speed_ms) - 0.3 * (speed < 0.1)
        if ahead:
            rear, pace = ahead.predict(seen.time_s)
            error = rear - seen.position_m - train.spacing.gap_m(seen.speed_ms)
            wanted = (pace - seen.speed_ms + 0.15 * error) / train.spacing.time_gap_s
            acceleration = min(acceleration, wanted)
            seen.log(error_m=error, age_s=seen.authority_age_s, overridden=seen.overridden)
            seen.log(restrictions=len(seen.restrictions))
        return train.resistance_n(seen.position_m, seen.speed_ms) + train.inertia_kg * acceleration


def parts_of_the_mpc(folder):
    called = set()

    def estimator(seen):
        called.add("estimator")
        measured = {"position_m": seen.position_m, "speed_ms": seen.speed_ms}
        return measured | {"mass_factor": 1.0, "resistance_factor": 1.0, "disturbance_n": 0.0}

    def solver(problem):
        if np.isfinite(problem.residuals(problem.guess)).all():
            called.add("solver")
        return np.clip(problem.guess, problem.low, problem.high)

    def cost(stage):
        called.add("cost")
        return 1e-9 * stage.force_n * stage.speed_ms * stage.duration_s + 0 * stage.time_s

    def constraints(stage):
        called.add("constraints")
        return [stage.acceleration_ms2 - 0.4, stage.position_m - 3000]

    options = {"configurer": Steady, "estimator": estimator, "iterations": 50, "weight_change": 0}
    result = mpcrail.run(one_train(), controller={"name": "mpc", "log": True} | options)
    assert result.ok and result.finished and result.trains.max_speed_kmh.iloc[0] < 56
    result.save(folder / "logged", plots=False)
    for controller in (
        mpcrail.Mpc(solver=solver),
        mpcrail.Eco(horizon=10, log=True),
        mpcrail.MpcCasadi(horizon=4, cost=cost, constraints=constraints),
        {"name": "feed-forward", "jerk_ms3": 0.8, "braking_share": 0.9},
        {"name": "pid", "gain_per_s": 0.3, "integral_s": 20, "derivative_s": 0},
        {"name": "proportional", "dead_band_kmh": 0.5, "band_kmh": 6},
        {"name": "notch", "notches": 8, "recovery_s": 5, "band_kmh": 2},
        {"name": "playback", "notches": [[0, 4]], "highest": 4},
    ):
        simulation = mpcrail.Simulation(
            one_train(actual={"traction_lag_s": 1}), controller=controller
        )
        durations = simulation.solve_times("a")
        for _ in range(5):
            simulation.step()
        assert len(durations) == 5 and simulation.totals("a").running
    assert called == {"estimator", "solver", "cost", "constraints"}
    tables = ("trains", "trajectory", "events", "stops", "conflicts", "log")
    found = {table: list(getattr(result, table).columns) for table in tables}
    return found | {"summary": list(result.summary), "set:run files": files_in(folder / "logged")}


def the_model():
    simulation = mpcrail.Simulation(one_train())
    simulation.step({"a": 1e5})
    totals = simulation.totals("a")
    assert totals.position_m > 0 and totals.energy_kwh > 0 and totals.atp_interventions == 0
    briefing = simulation.briefing("a")
    model = briefing.model
    assert briefing.spacing is None and all(getattr(model, name) >= 0 for name in MODEL_NUMBERS)
    assert model.grade(100.0) == 0 and model.power_w(1e5, 10.0) >= 1e6
    assert np.allclose(model.speed_limit_ms(np.array([500.0, 900.0])), 80 / 3.6)
    speed = casadi.MX.sym("speed")
    forces = [model.resistance_n(500.0, speed), *model.force_limits_n(500.0, speed)]
    numbers = [briefing.resistance_n(500.0, 10.0), *briefing.force_limits_n(500.0, 10.0)]
    symbolic = casadi.Function("forces", [speed], forces)(10.0)
    assert np.allclose([float(force) for force in symbolic], numbers)


def a_platoon():
    follower = {"id": "b", "start_m": 300, "controller": Platooner}
    follower["spacing"] = {"standstill_m": 100, "time_gap_s": 18}
    scenario = mpcrail.Scenario(
        tracks={"main": LINE},
        signalling={"system": "virtual-coupling", "leader_braking_ms2": 1},
        trains=[TRAIN | {"start_m": 700, "arrive": 200}, TRAIN | follower],
    )
    result = mpcrail.run(scenario, baseline=False)
    assert result.punctuality(within_s=180) == 1
    return {"platoon.trains": list(result.trains.columns), "platoon.log": list(result.log.columns)}


def cars(folder):
    scenario = mpcrail.load(STORED / "cars.yaml")
    result = mpcrail.run(scenario, controller="time-optimal")
    result.save(folder / "cars")
    assert result.coupler_forces_kn("fastest").shape[1] == 5
    simulation = mpcrail.Simulation(scenario)
    for _ in range(10):
        simulation.step({"driven": [1e5, 0, 0, 0, 0, 1e5]})
    assert simulation.observations["driven"].speed_ms > 0
    return {
        "cars.trains": list(result.trains.columns),
        "cars.joints": list(result.joints.columns),
        "set:cars files": files_in(folder / "cars"),
    }


def an_import(folder):
    options = {"date": "2025-01-06", "route": ["R"], "speed_kmh": 120, "block_m": 1500}
    imported = mpcrail.import_scenario(STORED / "feed", dwell_s=30, **options)
    imported.save(folder / "day.yaml")
    assert imported.assumed and not isinstance(imported.left_out, str)
    assert mpcrail.load(folder / "day.yaml") == imported.scenario
    return {
        "import": list(imported.summary),
        "set:imported trains": [train.id for train in imported.scenario.trains],
    }


def environments():
    name, rewards = "mpcrail.gym:mpcrail/Train-v0", {"kwh": -0.05, "unfinished": -5}
    env = gymnasium.make(name, scenario=one_train(), train="a", ahead=True, rewards=rewards)
    assert env.reset(seed=1)[0].shape == env.step([1.0])[0].shape == (12,)
    assert mpcrail.environment(one_train(), ahead=True).reset(seed=1)[0].shape == (12,)
    envs = gymnasium.make_vec(name, num_envs=3, scenario=one_train())
    assert envs.reset(seed=1)[0].shape == envs.step(np.ones((3, 1)))[0].shape == (3, 8)


def searches(folder):
    keys = {
        "scenario": one_train(controller="time-optimal", arrive=130),
        "punctual_within_s": 60,
        "sample": {
            "trains.*.actual.mass_factor": {"lognormal": [1, 0.1], "between": [0.7, 1.4]},
            "trains.a.max_speed_kmh": {"triangular": [50, 70, 80]},
        },
    }
    least = {"least": "tracks.main.speed_limits_kmh.0.1", "between": [40, 80], "probability": 0.1}
    late = {"rare": "running_time_s", "above": 170, "repeats": 3}
    found = {}
    for name, more in (
        ("rare", {"runs": 20, "search": late}),
        ("least", {"runs": 20, "search": late | least}),
        ("sensitivity", {"runs": 8, "search": {"sensitivity": "energy_kwh"}}),
    ):
        answer = mpcrail.study(keys | more, out=folder / name, workers=1)
        found[f"{name}.search"] = list(answer.summary["search"])
        found[f"set:{name} files"] = files_in(folder / name)
        assert all(isinstance(case, mpcrail.Scenario) for case in answer.typical)
    return found | {
        "sensitivity.indices": list(answer.summary["search"]["indices"][0]),
        "study": list(answer.summary),
        "study.runs": list(answer.runs.columns),
        "study.rates": list(answer.rates.columns),
    }


def analyses():
    timed = one_train(arrive=200)
    plan = mpcrail.plan(timed, jerk_ms3=1.0)
    entrants = {"mine": {"name": "mpc", "configurer": Steady}, "plain": "feed-forward"}
    comparison = mpcrail.compare({"cars": STORED / "cars.yaml"}, entrants, seeds=2, workers=1)
    assert plan.ok and len(comparison.runs) == 4
    return {
        "plan": list(plan.summary),
        "plan.trains": list(plan.summary["trains"][0]),
        "plan.profile": list(plan.profile.columns),
        "compare": list(comparison.summary),
        "compare.table": list(comparison.table.columns),
        "compare.runs": list(comparison.runs.columns),
    }


def main(folder):
    the_model()
    environments()
    found = parts_of_the_mpc(folder) | a_platoon() | cars(folder) | an_import(folder)
    return found | searches(folder) | analyses() | {"set:examples": list(mpcrail.examples())}


if __name__ == "__main__":
    rows = main(Path(sys.argv[1])).items()
    print("{\n" + ",\n".join(f' "{key}": {json.dumps(names)}' for key, names in rows) + "\n}")
