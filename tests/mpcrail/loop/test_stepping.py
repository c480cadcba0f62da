"""The compiled loop, against the same controllers called from Python at each step."""

import copy

import pytest
from helpers import changed, first, run, scenario
from random_railways.generator import generate

import mpcrail
from mpcrail.loop.crew import Crew

BUILT_IN = ["mpc", "eco", "feed-forward", "pid", "proportional", "notch", "bang-bang", "random"]


def both(case, controller=None):
    """A controller that is timed is called from Python."""
    timed = mpcrail.Simulation(case, controller=controller)
    calls = [timed.solve_times(train.id) for train in case.trains]
    compiled, python = mpcrail.Simulation(case, controller=controller).finish(), timed.finish()
    assert compiled.trajectory.equals(python.trajectory)
    assert compiled.summary["trains"] == python.summary["trains"]
    return sum(map(len, calls))


@pytest.mark.parametrize("controller", [*BUILT_IN, "full-throttle"])
@pytest.mark.parametrize("name", ["regional", "suite-lagging", "suite-following", "platoon"])
def test_both_give_the_same_trajectory(name, controller):
    assert both(changed(mpcrail.example(name), max_time_s=500), controller) > 200


@pytest.mark.parametrize("seed", range(40))
def test_both_agree_on_random_railways(seed):
    keys = generate(seed) | {"max_time_s": 400, "sharing": ("plan", "plan", "state")[seed % 3]}
    for row, train in enumerate(keys["trains"]):
        train["controller"] = BUILT_IN[(seed + row) % (2 if seed % 2 else len(BUILT_IN))]
        if seed % 4 == 1:
            train["spacing"] = {"time_gap_s": 20}
    assert both(mpcrail.Scenario(**keys)) > 0


@pytest.fixture
def requests(monkeypatch):
    seen, answer = [], Crew._answer
    monkeypatch.setattr(Crew, "_answer", lambda *a: seen.append(a[1:]) or answer(*a))
    return seen


@pytest.mark.parametrize("controller", BUILT_IN)
def test_a_built_in_controller_seldom_needs_python(controller, requests):
    result = mpcrail.run("platoon", controller=controller, baseline=False)
    assert len(requests) < len(result.trajectory) / 50


def test_a_users_controller_runs_beside_them(requests):
    result = run(
        trains=[{"controller": "mpc", "start_m": 3000}, {"controller": lambda seen: 3e4}],
        signalling={"system": "moving-block"},
    )
    own = (result.trajectory.train == "b").sum()
    assert result.ok
    assert own - 2 <= len(requests) < own + 10


def test_a_changed_object_is_obeyed():
    controller = mpcrail.Mpc()
    controller.force = lambda seen: 2e4
    assert run(controller=controller).trajectory.force_n[3] == pytest.approx(2e4)


def test_a_controller_can_be_timed_from_mid_run():
    case = mpcrail.example("suite-lagging")
    simulation = mpcrail.Simulation(case)
    for _ in range(100):
        simulation.step()
    calls = simulation.solve_times("metro")
    assert simulation.finish().trajectory.equals(mpcrail.run(case).trajectory)
    assert len(calls) > 300


def test_a_long_plan_of_a_user_reaches_a_compiled_follower():
    class Wordy(mpcrail.Mpc):
        def shared_plan(self):
            plan, self.rows = super().shared_plan(), getattr(self, "rows", 0) + 7
            return [[*column, *[column[-1]] * self.rows] for column in plan]

    follower = {"controller": "mpc", "spacing": {"time_gap_s": 20}, "actual": {"radio_delay_s": 3}}
    wordy, plain = (
        run(
            trains=[{"controller": leader, "start_m": 500}, follower],
            signalling={"system": "moving-block"},
        )
        for leader in (Wordy, "mpc")
    )
    assert first(wordy)["message"] is None
    assert wordy.trajectory.equals(plain.trajectory)


def test_a_copy_of_a_briefing_has_its_own_state():
    simulation = mpcrail.Simulation(scenario(), controller="mpc")
    briefing, seen = simulation.briefing("a"), simulation.observations["a"]
    target = briefing.target(seen)
    other = copy.deepcopy(briefing)
    del briefing
    seen.position_m = 9900
    assert other.target(seen)[0] < 10 < target[0]


def test_a_copy_of_a_simulation_goes_on_by_itself():
    simulation = mpcrail.Simulation(case := mpcrail.example("platoon"))
    for _ in range(100):
        simulation.step()
    other = copy.deepcopy(simulation)
    simulation.step({case.trains[0].id: -1e5})
    assert other.time_s == simulation.time_s - 1
    del simulation
    assert other.finish().trajectory.equals(mpcrail.run(case).trajectory)
