"""A user's program, written against 53a7c7a. It prints the keys and columns that it was given.

Never edit it to make a test pass. `stored/columns.json` is its output at that release.
"""

import json
import sys
from pathlib import Path

import mpcrail

STORED = Path(__file__).parent / "stored"
LINE = {"length_m": 3000, "speed_limits_kmh": [[0, 100]], "signals_m": [1000, 2000]}
TRAIN = {"id": "a", "stock": "crh3", "route": ["main"]}


class Follower(mpcrail.Controller):
    def __init__(self, gain=0.5):
        self.gain = gain

    def force(self, seen):
        train = self.briefing
        speed, acceleration = train.target(seen)
        low, high = train.force_limits_n(seen.position_m, seen.speed_ms)
        acceleration = -0.3 if speed < 0.1 else acceleration
        acceleration += self.gain * (speed - seen.speed_ms)
        holding = train.resistance_n(seen.position_m, seen.speed_ms)
        return min(max(holding + train.inertia_kg * acceleration, low), high)


class Counted(mpcrail.Mpc):
    calls = 0

    def force(self, observation):
        self.calls += 1
        return super().force(observation)


def public(value):
    return [name for name in dir(value) if not name.startswith("_")]


def closed_loops(scenario, folder):
    result = mpcrail.run(scenario, controller={"name": Follower, "gain": 0.4}, sample_s=2)
    assert result.ok and result.baseline.ok and result.scenario == scenario
    result.save(folder / "run", plots=True)
    tables = ("trains", "trajectory", "events", "stops", "conflicts")
    found = {table: list(getattr(result, table).columns) for table in tables}
    found |= {part: list(result.summary[part]) for part in ("safety", "margins", "timing")}
    counted = Counted(horizon=10, weight_position=0.4, jerk_ms3=0.8, braking_share=0.9)
    for controller in (counted, mpcrail.Eco(), mpcrail.MpcCasadi(solver="fatrop", horizon=5)):
        assert mpcrail.run(scenario, controller=controller, baseline=False, trajectory=False).ok
    assert counted.calls > 100 and counted.solver_failures == 0

    simulation = mpcrail.Simulation(scenario, controller=mpcrail.MpcPaper(horizon=3, cycles=2))
    simulation.step({"a": 1e5})
    simulation.command("a", arrive=400)
    simulation.step()
    seen = simulation.observations["a"]
    assert simulation.time_s == 2 and not simulation.done and seen.speed_ms > 0
    assert seen.timing_points[-1] == mpcrail.TimingPoint(3000, arrive_s=400)
    assert simulation.result().summary["trains"][0]["status"] == "running"
    env = mpcrail.environment(scenario, "a", kwh=-0.05)
    assert env.reset(seed=1)[0].shape == env.step([1.0])[0].shape == (8,)
    assert env.simulation.time_s == 1
    return found | {
        "summary": list(result.summary),
        "set:Result": public(result),
        "set:Simulation": public(simulation),
        "set:Observation": public(seen),
        "set:Briefing": public(simulation.briefing("a")),
    }


def analyses(scenario, folder):
    timed = mpcrail.Scenario(tracks={"main": LINE}, trains=[TRAIN | {"arrive": 240}])
    network = mpcrail.load(STORED / "every-part.yaml")
    found = {}
    sweep = {"scenario": scenario, "sweep": {"trains.a.max_speed_kmh": [60, 80]}}
    for name, answer, tables in (
        ("plan", mpcrail.plan(timed), ["profile"]),
        ("compare", mpcrail.compare([timed], [Follower, "pid"], workers=1), ["table", "runs"]),
        ("curves", mpcrail.curves(scenario, speed_kmh=80), []),
        ("study", mpcrail.study(sweep, workers=1), ["runs", "rates"]),
        ("headway", mpcrail.headway(network), ["pairs"]),
        ("signals", mpcrail.signals(scenario, gap_percent=20, time_limit_s=5), []),
        ("demand", mpcrail.demand(network, controller="time-optimal"), ["windows"]),
        ("shift_load", mpcrail.shift_load(network, trials=2), []),
    ):
        answer.save(folder / name)
        found[name], found[f"set:{name}"] = list(answer.summary), public(answer)
        found |= {f"{name}.{table}": list(getattr(answer, table).columns) for table in tables}
    prediction = mpcrail.predict("join", [("one", 200, 2350), ("two", 200, 5400)], hold={"one": 60})
    assert prediction.expected.ok and prediction.what_if.ok
    assert round(mpcrail.steady_headway_s("pure", 90, length_m=140, braking_ms2=1), 1) == 18.1
    motor = mpcrail.motor_table(80, motors=8, magnetisation=[[0, 0], [22, 1.85]])
    return found | {"predict": list(prediction.trains.columns), "motor": list(motor.columns)}


def files(folder):
    (folder / "line.csv").write_text("position_m,speed_limit_kmh\n0,80\n2000,\n")
    assert mpcrail.single_train(folder / "line.csv", "crh3").tracks["line"].length_m == 2000
    by_path = mpcrail.Scenario(tracks={"main": str(folder / "line.csv")}, trains=[TRAIN])
    assert mpcrail.Scenario(**by_path.model_dump()) == by_path
    assert "study" in mpcrail.check(STORED / "study.yaml", allow_code=False)
    try:
        mpcrail.Scenario(tracks={"main": LINE}, trains=[TRAIN | {"route": ["mian"]}])
    except mpcrail.InputError as error:
        refusal = str(error)
    assert "'main'" in refusal
    written = [path.relative_to(folder).as_posix() for path in folder.glob("*/*")]
    return {
        "set:files": sorted(written),
        "set:examples": list(mpcrail.examples()),
        "set:schema": list(mpcrail.schema()["properties"]),
    }


def main(folder):
    scenario = mpcrail.Scenario(tracks={"main": LINE}, trains=[TRAIN])
    return closed_loops(scenario, folder) | analyses(scenario, folder) | files(folder)


if __name__ == "__main__":
    rows = main(Path(sys.argv[1])).items()
    print("{\n" + ",\n".join(f' "{key}": {json.dumps(names)}' for key, names in rows) + "\n}")
