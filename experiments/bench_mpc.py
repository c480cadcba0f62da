"""The Levenberg-Marquardt solver against fatrop, IPOPT and do-mpc, and the whole closed loop.

Every solver gets the same problems in the same order, each warm-started from its own last solution.
"Recorded" are the steps of the `regional` example. Their setpoints can be met, so the limits bind
weakly. "Pushed" are the same with the setpoints moved by up to 0.3 m/s2, out of reach.

    pip install -e ".[bench]" && python experiments/bench_mpc.py
"""

import warnings
from collections.abc import Callable, Iterator
from statistics import median
from time import perf_counter
from typing import Any

import numpy as np

import mpcrail

STEPS = 300
REPEATS = 5
Posed = tuple[Any, Any]  # the problem and its stages
Solve = Callable[[Any, Any], tuple[float, float]]  # gives the seconds and the cost


class Recorder(mpcrail.Mpc):
    def __init__(self, horizon: int) -> None:
        super().__init__(horizon=horizon)
        self.problems: list[Posed] = []

    def force(self, observation: mpcrail.Observation) -> float:
        force = super().force(observation)
        if observation.speed_ms > 0:
            self.problems.append((self.problem.copy(), self.stages.copy()))
        return force


def pushed(problems: list[Posed]) -> Iterator[Posed]:
    for step, (problem, stages) in enumerate(problems):
        moved, ahead = stages.copy(), np.arange(1, len(stages) + 1)
        extra = 0.3 * np.sin(step / 15) * np.minimum(ahead, 10)
        moved["speed"] = np.maximum(stages["speed"] + extra, 0)
        moved["position"] += np.cumsum(moved["speed"] - stages["speed"])
        yield problem, moved


def own_solver(controller: mpcrail.Mpc, briefing: mpcrail.Briefing) -> Solve:
    controller.start(briefing)

    def solve(problem: Any, stages: Any) -> tuple[float, float]:
        controller.solver.shift()
        started = perf_counter()
        outcome = controller.solver.solve(problem, stages)
        return perf_counter() - started, outcome.cost if outcome.converged else np.nan

    return solve


def do_mpc_solver(problem: Any, stages: Any) -> Solve:
    """The same problem, written in do-mpc, which warm-starts IPOPT itself."""
    warnings.simplefilter("ignore")  # do-mpc warns of its optional parts and of CasADi's changes
    import do_mpc

    model = do_mpc.model.Model("discrete", "SX")
    x, v, before = (model.set_variable("_x", name) for name in ("x", "v", "before"))
    a = model.set_variable("_u", "a")
    p = {name: model.set_variable("_tvp", "p_" + name) for name in problem.dtype.names}
    s = {name: model.set_variable("_tvp", "s_" + name) for name in stages.dtype.names}
    v_next = v + a * p["period"]
    x_next = x + (v + v_next) / 2 * p["period"]
    for name, value in (("x", x_next), ("v", v_next), ("before", a)):
        model.set_rhs(name, value)
    u = p["davis_a"] + p["davis_b"] * v + p["davis_c"] * v**2 + s["load"]
    u += a * (1 + p["period"] * (p["davis_b"] / 2 + p["davis_c"] * v))
    cost = p["weight_position"] * (x_next - s["position"]) ** 2
    cost += p["weight_speed"] * (v_next - s["speed"]) ** 2
    limits = [
        u - s["traction"] - s["traction_slope"] * v,
        (u * v - p["power"]) / (1 + s["speed"]),
        -u - p["braking"],
        ((-u - p["friction"]) * v - p["regen_power"]) / (1 + s["speed"]),
        s["least"] - a,
        a - before - s["jerk_step"],
        before - a - s["jerk_step"],
    ]
    for number, expression in enumerate([cost / 2, *limits]):
        model.set_expression(f"e{number}", expression)
    model.setup()

    mpc = do_mpc.controller.MPC(model)
    mpc.settings.n_horizon, mpc.settings.t_step = len(stages), 1.0
    mpc.settings.store_lagr_multiplier = False
    mpc.settings.supress_ipopt_output()
    warm = {"warm_start_init_point": "yes", "mu_init": 1e-6, "tol": 1e-9}
    mpc.settings.nlpsol_opts.update({f"ipopt.{key}": value for key, value in warm.items()})
    mpc.set_objective(lterm=model.aux["e0"], mterm=0 * model.x["x"])
    mpc.set_rterm(a=0)
    for number in range(1, len(limits) + 1):
        mpc.set_nl_cons(f"e{number}", model.aux[f"e{number}"], ub=0)
    values = mpc.get_tvp_template()
    mpc.set_tvp_fun(lambda _: values)
    mpc.setup()
    mpc.set_initial_guess()

    def solve(problem: Any, stages: Any) -> tuple[float, float]:
        rows = [[*problem[0].tolist(), *stage] for stage in stages.tolist()]
        values.master[:] = np.ravel([*rows, rows[-1]])
        state = np.array([0.0, problem[0].speed, problem[0].acceleration])
        started = perf_counter()
        mpc.make_step(state)
        seconds = perf_counter() - started
        mpc.reset_history()
        cost = mpc.S.get_function("nlp_f")(mpc.opt_x_num, mpc.opt_p_num)
        return seconds, float(cost) if mpc.solver_stats["success"] else np.nan

    return solve


def solve_times(horizon: int) -> None:
    scenario, recorder = mpcrail.example("regional"), Recorder(horizon)
    mpcrail.run(scenario, controller=recorder, baseline=False)
    briefing = mpcrail.Simulation(scenario).briefing("regional")
    recorded = recorder.problems[: STEPS + 1]  # from rest to the first stop and beyond
    for kind, problems in (("recorded", recorded), ("pushed", list(pushed(recorded)))):
        solvers = {"LM": own_solver(mpcrail.Mpc(horizon=horizon), briefing)}
        for name in ("fatrop", "ipopt"):
            solvers[name] = own_solver(mpcrail.MpcCasadi(horizon=horizon, solver=name), briefing)
        solvers["do-mpc"] = do_mpc_solver(*problems[0])
        runs = {
            name: np.array([solve(*p) for p in problems])[1:] for name, solve in solvers.items()
        }
        ours = runs["LM"]
        for name, run in runs.items():
            middle, worst = np.percentile(run[:, 0], [50, 99]) * 1e6
            ratio = np.median(run[:, 0]) / np.median(ours[:, 0])
            gap = np.nanmax(np.abs(run[:, 1] - ours[:, 1]) / np.maximum(ours[:, 1], 1.0))
            print(
                f"| {horizon} | {kind} | {name} | {middle:,.0f} | {worst:,.0f} | {ratio:.0f}"
                f" | {np.isnan(run[:, 1]).sum()} | {gap:.0e} |"
            )


def loop_times() -> None:
    for name in ("zhou-1", "regional"):
        seconds = {}
        for controller in ("mpc", "mpc-casadi", {"name": "mpc-casadi", "solver": "fatrop"}):
            runs = [
                mpcrail.run(mpcrail.example(name), controller=controller, baseline=False)
                for _ in range(REPEATS)
            ]
            seconds[str(controller)] = median(run.summary["timing"]["simulate_s"] for run in runs)
        ours, ipopt, fatrop = seconds.values()
        print(
            f"| {name} | {ours:.3f} | {ipopt:.2f} | {ipopt / ours:.0f}"
            f" | {fatrop:.2f} | {fatrop / ours:.0f} |"
        )


if __name__ == "__main__":
    print("| Horizon | Problems | Solver | Median, µs | 99 %, µs | Over LM | Failed | Cost gap |")
    for horizon in (20, 50, 100):
        solve_times(horizon)
    print("\n| Example | mpc, s | IPOPT, s | Over mpc | fatrop, s | Over mpc |")
    loop_times()
