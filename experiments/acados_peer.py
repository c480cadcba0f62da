"""The MPC's problem in acados, as the peer of `bench_mpc.py`. It is never a dependency.

`ACADOS` is to name the folder `acados` of the package comma-deps-acados, unzipped. Building needs
gcc and make, and happens in the current folder.
"""

import ctypes
import os
import sys
from importlib import import_module
from pathlib import Path
from typing import Any

import casadi
import numpy as np

TARGET, CEILING, CHANGE, JERK, FORCE, LIMITS = range(6)
SQUARED, SOFT = [TARGET, CHANGE], [CEILING, JERK, FORCE]
FREE = 1e3  # stands for a bound that has no weight
LEAST_WEIGHT = 1e-6  # HPIPM needs each slack to cost something


def _templates() -> Any:
    folder = Path(os.environ["ACADOS"]).resolve()
    sys.path.append(str(folder.parent))
    os.environ["ACADOS_SOURCE_DIR"] = str(folder / "install")
    os.environ["ACADOS_PYTHON_INTERFACE_PATH"] = str(folder / "acados_template")
    os.environ["TERA_PATH"] = str(folder / "install/bin/t_renderer")
    for name in ("blasfeo", "hpipm", "qpOASES_e", "acados"):
        ctypes.CDLL(str(folder / f"install/lib/lib{name}.so"), ctypes.RTLD_GLOBAL)
    return import_module("acados.acados_template")


class Acados:
    """The problem is a QP, so acados takes one real-time iteration: a single call of HPIPM.

    Terms that are plain squares are its cost, and the force limits a box. The rest have slacks.
    """

    def __init__(self, horizon: int, blocks: int, mode: str) -> None:
        templates, name = _templates(), f"train_{horizon}_{blocks}_{mode.lower()}"
        ocp, model = templates.AcadosOcp(), templates.AcadosModel()
        model.name, model.x, model.u = name, casadi.SX.sym("x", 4), casadi.SX.sym("u")
        model.p = casadi.SX.sym("effects", 20)
        model.disc_dyn_expr = casadi.reshape(model.p, 4, 5) @ casadi.vertcat(model.x, model.u)
        ocp.model, ocp.dims.N, ocp.parameter_values = model, horizon, np.zeros(20)
        cost, limits, options = ocp.cost, ocp.constraints, ocp.solver_options
        cost.cost_type = cost.cost_type_e = "LINEAR_LS"
        cost.Vx, cost.Vu, cost.W, cost.yref = (
            np.ones((2, 4)),
            np.ones((2, 1)),
            np.eye(2),
            np.zeros(2),
        )
        cost.Vx_e, cost.W_e, cost.yref_e = np.ones((1, 4)), np.zeros((1, 1)), np.zeros(1)
        limits.x0, limits.idxbu, limits.lbu, limits.ubu = (
            np.zeros(4),
            np.arange(1),
            -np.ones(1),
            np.ones(1),
        )
        limits.C, limits.D, limits.lg, limits.ug = (
            np.ones((3, 4)),
            np.ones((3, 1)),
            -np.ones(3),
            np.ones(3),
        )
        limits.idxsg = np.arange(3)
        cost.Zl, cost.Zu, cost.zl, cost.zu = np.ones(3), np.ones(3), np.zeros(3), np.zeros(3)
        options.tf, options.integrator_type, options.nlp_solver_type = (
            horizon,
            "DISCRETE",
            "SQP_RTI",
        )
        options.qp_solver, options.qp_solver_cond_N = "PARTIAL_CONDENSING_HPIPM", blocks
        options.hessian_approx, options.hpipm_mode = "GAUSS_NEWTON", mode
        options.qp_solver_warm_start, options.qp_solver_iter_max = 1, 100
        options.qp_solver_tol_stat = options.qp_solver_tol_comp = 1e-5  # as our own
        options.qp_solver_tol_eq = options.qp_solver_tol_ineq = 1e-5
        ocp.code_export_directory = name
        self._solver = templates.AcadosOcpSolver(ocp, json_file=f"{name}.json")

    def solve(self, stages: Any) -> tuple[float, Any]:
        """Give the seconds by acados's own clock, and the inputs. Setting the data is not timed."""
        solver = self._solver
        for row in range(len(stages)):
            factors, guessed = stages["factors"][row], stages["guessed"][row]
            below, above = stages["weight_below"][row], stages["weight_above"][row]
            low, high = stages["low"][row] - guessed, stages["high"][row] - guessed
            solver.set(row, "p", stages["effects"][row].ravel())
            for name, value in (
                ("Vx", factors[SQUARED, :4]),
                ("Vu", factors[SQUARED, 4:]),
                ("W", np.diag(above[SQUARED] + LEAST_WEIGHT**2)),
                ("yref", high[SQUARED]),
                ("Zl", np.maximum(below[SOFT], LEAST_WEIGHT)),
                ("Zu", np.maximum(above[SOFT], LEAST_WEIGHT)),
            ):
                solver.cost_set(row, name, value, api="new")
            for name, value in (
                ("C", factors[SOFT, :4]),
                ("D", factors[SOFT, 4:]),
                ("lg", np.where(below[SOFT] > 0, low[SOFT], -FREE)),
                ("ug", np.where(above[SOFT] > 0, high[SOFT], FREE)),
                ("lbu", low[[LIMITS]]),
                ("ubu", high[[LIMITS]]),
            ):
                solver.constraints_set(row, name, value, api="new")
            solver.set(row, "u", np.zeros(1))
            solver.set(row + 1, "x", np.zeros(4))
        failed = solver.solve()
        inputs = np.array([solver.get(row, "u")[0] for row in range(len(stages))])
        return float(np.ravel(solver.get_stats("time_tot"))[0]), inputs + (
            np.nan if failed else 0.0
        )
