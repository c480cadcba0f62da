"""Figures 2 and 4 to 11 of Zhou, Yang and Mi, drawn with `mpc-paper` and the assumed CRH3.

python experiments/zhou_figures.py [FOLDER]
"""

import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import mpcrail

KM, KMH, KN, TIME = "position (km)", "speed (km/h)", "force (kN)", "time (s)"
COLOURS = {"train": "#0072B2", "front": "#0072B2", "back": "#D55E00"}
Panel = Callable[[Axes], tuple[str, str]]


class Step(NamedTuple):
    train: str
    time: float
    setpoints: Any
    costs: list[float]
    forces: Any


def simulate(case: int) -> tuple[pd.DataFrame, list[Step]]:
    """The trajectory, and each train's setpoints, costs and forces at every step."""
    steps = []

    class Watched(mpcrail.MpcPaper):
        def force(self, observation: mpcrail.Observation) -> float:
            force = super().force(observation)
            train, time = self.briefing.train_id, observation.time_s
            steps.append(Step(train, time, self.setpoints, self.costs, self.forces))
            return force

    keys = mpcrail.example(f"zhou-{case}").model_dump() | {"atp": {"system": "none"}}
    return mpcrail.run(
        mpcrail.Scenario(**keys), controller=Watched, baseline=False
    ).trajectory, steps


def figure(number: int, *panels: Panel) -> None:
    """Each panel is a function that draws on its axes and returns the two axis labels."""
    columns = 2 if len(panels) > 3 else len(panels)
    rows = len(panels) // columns
    sheet = Figure(figsize=(4.6 * columns, 3.4 * rows), layout="constrained")
    for letter, panel, axes in zip(
        "abcdefgh", panels, np.ravel(sheet.subplots(rows, columns)), strict=False
    ):
        x, y = panel(axes)
        axes.set(
            xlabel=x, ylabel=y, title=f"{number}({letter})" if len(panels) > 1 else str(number)
        )
        if len(axes.get_legend_handles_labels()[0]) > 1:
            axes.legend(frameon=False)
    sheet.savefig(FOLDER / f"figure-{number}.png", dpi=110)


def curves(x_label: str, x: Any, y_label: str, **lines: Any) -> Panel:
    def panel(axes: Axes) -> tuple[str, str]:
        for name, y in lines.items():
            axes.plot(x, y, label=name)
        return x_label, y_label

    return panel


def course(trajectory: pd.DataFrame, x: str, y: str) -> Panel:
    scaled = trajectory.assign(
        **{
            KM: trajectory.position_m / 1e3,
            KMH: trajectory.speed_ms * 3.6,
            KN: trajectory.force_n / 1e3,
            TIME: trajectory.time_s,
        }
    )

    def panel(axes: Axes) -> tuple[str, str]:
        for train, rows in scaled.groupby("train"):
            axes.plot(rows[x], rows[y], color=COLOURS[str(train)], lw=1, label=train)
        return x, y

    return panel


def configured(steps: list[Step]) -> Panel:
    def panel(axes: Axes) -> tuple[str, str]:
        for train, time, (x, v), _, _ in steps:
            axes.plot(
                x / 1e3, v * 3.6, color=COLOURS[train], lw=0.4, label=train if time == 0 else None
            )
        return KM, KMH

    return panel


def costs(steps: list[Step]) -> Panel:
    def panel(axes: Axes) -> tuple[str, str]:
        for _, time, _, values, _ in steps[::-1]:
            axes.semilogy(np.maximum(values, 1e-12), color="#bbbbbb" if time else "#0072B2", lw=1)
        return "optimisation cycle (first period in blue)", "cost L"

    return panel


def sequences(steps: list[Step], trajectory: pd.DataFrame) -> Panel:
    def panel(axes: Axes) -> tuple[str, str]:
        for _, time, _, _, forces in steps:
            axes.plot(time + np.arange(len(forces)), forces / 1e3, color="#bbbbbb", lw=0.5)
        return course(trajectory, TIME, KN)(axes)

    return panel


def train_curves() -> tuple[Panel, ...]:
    train = mpcrail.Simulation(mpcrail.example("zhou-2")).briefing("train")
    v = np.linspace(0, train.max_speed_ms, 500)
    braking, traction = np.transpose([train.force_limits_n(0, speed) for speed in v])
    drag = np.array([train.resistance_n(0, speed) for speed in v])
    a, b = (traction - drag) / train.inertia_kg, (drag - braking) / train.inertia_kg
    t_a, t_b, d_a, d_b = (np.cumsum(value) * v[1] for value in (1 / a, 1 / b, v / a, v / b))
    return (
        curves(
            KMH, v * 3.6, KN, traction=traction / 1e3, braking=-braking / 1e3, resistance=drag / 1e3
        ),
        curves(KMH, v * 3.6, "rate (m/s²)", acceleration=a, deceleration=b),
        curves(TIME, t_a, KMH, accelerating=v * 3.6),
        curves(TIME, t_b[-1] - t_b, KMH, braking=v * 3.6),
        curves(KMH, v * 3.6, "acceleration distance (km)", distance=d_a / 1e3),
        curves(KMH, v * 3.6, "braking distance (km)", distance=d_b / 1e3),
    )


if __name__ == "__main__":
    FOLDER = Path(sys.argv[1] if len(sys.argv) > 1 else "out/zhou")
    FOLDER.mkdir(parents=True, exist_ok=True)
    (one, steps_1), (two, steps_2), (three, steps_3), (four, steps_4) = map(simulate, (1, 2, 3, 4))
    figure(2, *train_curves(), course(one, KM, KMH), course(two, KM, KMH))
    figure(4, configured(steps_1), costs(steps_1), sequences(steps_1, one))
    figure(5, course(one, TIME, KM), course(one, TIME, KMH))
    figure(6, configured(steps_2))
    figure(7, course(two, TIME, KN), course(two, TIME, KM), course(two, TIME, KMH))
    for number, trajectory, steps in ((8, three, steps_3), (10, four, steps_4)):
        figure(number, configured(steps))
        figure(
            number + 1,
            course(trajectory, TIME, KM),
            course(trajectory, KM, KMH),
            course(trajectory, TIME, KN),
        )
    print(f"the figures are in {FOLDER}")
