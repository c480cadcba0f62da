"""A run's plots."""

from collections.abc import Callable, Iterator
from math import inf
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mpcrail.errors import InputError, unknown
from plant.compiled import Floats, Table
from plant.dynamics import KMH, Stock, braking_effort, resistance, tractive_effort
from plant.state import Sample

if TYPE_CHECKING:
    from mpcrail.result import Result

# Okabe and Ito's colours, which stay apart under colour blindness.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
GREY = "#777777"


def text(name: str) -> str:
    """A user's name as a label: not mathematics, and not hidden by a leading underscore."""
    return "\u200b" * name.startswith("_") + name.replace("$", r"\$")


def _runs(result: "Result", most: int) -> Iterator[tuple[int, Table[Sample], dict[str, Any]]]:
    """The first trains that ran: each one's number, samples and line style."""
    samples = result._samples[np.argsort(result._samples["train"], kind="stable")]
    numbers, firsts = np.unique(samples["train"], return_index=True)
    ends = [*firsts[1:], len(samples)]
    for shown, (number, first, end) in enumerate(zip(numbers[:most], firsts, ends, strict=False)):
        train = result.summary["trains"][number]
        label = text(f"{train['id']} ({train['controller']})")
        yield number, samples[first:end], {"color": COLOURS[shown % len(COLOURS)], "label": label}


def _finish(axes: Axes, x: str, y: str) -> None:
    axes.set(xlabel=x, ylabel=y)
    axes.grid(color="#e6e6e6")
    axes.set_axisbelow(True)
    axes.spines[["top", "right"]].set_visible(False)


def _legend(figure: Figure, axes: Axes, result: "Result", note: str = "") -> None:
    count = len(result.summary["trains"])
    title = f"first {len(COLOURS)} of {count} trains" if count > len(COLOURS) else note
    handles, labels = axes.get_legend_handles_labels()
    figure.legend(handles, labels, loc="upper center", ncols=4, frameon=False, title=title or None)
    rows = -(-len(labels) // 4) + bool(title)
    figure.subplots_adjust(left=0.08, right=0.98, bottom=0.1, top=0.97 - 0.045 * rows)


def _speed(figure: Figure, result: "Result") -> None:
    axes, below = figure.subplots(2, sharex=True, height_ratios=(4, 1), gridspec_kw={"hspace": 0.1})
    runs = list(_runs(result, len(COLOURS)))
    for _, run, style in runs:
        axes.plot(run["position"] / 1e3, run["speed"] / KMH, **style)
    if result.baseline is not None and len(runs) == 1:
        for _, run, _ in _runs(result.baseline, 1):
            axes.plot(run["position"] / 1e3, run["speed"] / KMH, "k:", lw=1, label="time-optimal")
    span = axes.get_xlim()
    route = result._assembly.services[runs[0][0]].route
    alike = all(result._assembly.services[number].route is route for number, _, _ in runs)
    whose = "" if alike else text(f" for {result.summary['trains'][runs[0][0]]['id']}")
    edges = np.r_[route.limits.starts, route.length] / 1e3
    axes.stairs(route.limits.values / KMH, edges, baseline=None, color=GREY, label=f"limit{whose}")
    edges = np.r_[route.gradients.starts, route.length] / 1e3
    below.stairs(route.gradients.values * 1e3, edges, fill=True, color="#bbbbbb")
    axes.set(xlim=span, ylim=(0, None))
    _finish(axes, "", "speed (km/h)")
    _finish(below, "distance along the route (km)", "gradient (‰)")
    _legend(figure, axes, result)


def _time(figure: Figure, result: "Result") -> None:
    axes, count = figure.subplots(), len(result.summary["trains"])
    for shown, (_, run, style) in enumerate(_runs(result, count)):
        if shown >= len(COLOURS):
            style = {"color": GREY, "lw": 0.5}
        axes.plot(run["position"] / 1e3, run["time"] / 60, **style)
    _finish(axes, "distance along the route (km)", "time (min)")
    _legend(figure, axes, result)


def _effort(stock: Stock, speeds: Floats, effort: Callable[[Stock, float], float]) -> Floats:
    grid = np.linspace(0.0, max(speeds.max(), 1.0), 200)
    return np.asarray(np.interp(speeds, grid, [effort(stock, speed) for speed in grid])) / 1e3


def _force(figure: Figure, result: "Result") -> None:
    axes = figure.subplots()
    for number, run, style in _runs(result, len(COLOURS)):
        stock, minutes = result._assembly.services[number].stock[0], run["time"] / 60
        axes.plot(minutes, run["force"] / 1e3, drawstyle="steps-post", lw=1.2, **style)
        limit = {"color": style["color"], "ls": "--", "lw": 0.8, "alpha": 0.7}
        axes.plot(minutes, _effort(stock, run["speed"], tractive_effort), **limit)
        service = result._assembly.services[number]
        grades = service.route.grades
        under = max(stock.length, 1e-3)
        grade = (
            grades.integral(run["position"]) - grades.integral(run["position"] - under)
        ) / under
        net = (stock.inertia * stock.deceleration - resistance(stock, run["speed"], grade)) / 1e3  # type: ignore[arg-type]
        brakes = (
            inf if stock.friction_force == inf else _effort(stock, run["speed"], braking_effort)
        )
        axes.plot(minutes, -np.clip(net, 0.0, brakes), **limit)
    axes.plot([], [], color=GREY, ls="--", lw=0.8, label="full traction and braking")
    _finish(axes, "time (min)", "force at the wheel (kN)")
    _legend(figure, axes, result)


PLOTS = {"speed": _speed, "time": _time, "force": _force}


def draw(result: "Result", name: str, new_figure: Callable[..., Figure]) -> Figure:
    if name not in PLOTS:
        raise unknown("plot", name, PLOTS)
    if not len(result._samples):
        raise InputError("this result has no trajectory to plot; run with trajectory=True")
    figure = new_figure(figsize=(10, 5.5))
    PLOTS[name](figure, result)
    return figure
