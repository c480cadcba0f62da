"""A run's plots."""

from collections.abc import Callable, Iterable, Iterator
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure

from mpcrail.assembly.assembly import Assembly
from mpcrail.errors import InputError, unknown
from mpcrail.results.corridors import Corridor, corridors
from mpcrail.results.couplers import Couplers
from mpcrail.results.figures import COLOURS, DPI, GREY, SIZE, finish, text
from planners.interface import limits_along
from plant.compiled import Floats, Table
from plant.physics.dynamics import KMH
from plant.simulator.inputs import Service
from plant.train.state import Sample

if TYPE_CHECKING:
    import pandas as pd

MOST_OCCUPATIONS = 60  # trains, beyond which no blocks are drawn
FIRST, ONE_WAY = "the first {} of {} trains", "{} of {} trains: the first that run this way"


class PlotData(NamedTuple):
    assembly: Assembly
    trains: list[dict[str, Any]]  # of the summary
    samples: Table[Sample]
    baseline: Table[Sample] | None
    stops: "pd.DataFrame"
    couplers: dict[int, Couplers]


def _runs(
    data: PlotData, most: int, one_way: bool = False
) -> Iterator[tuple[int, Table[Sample], dict[str, Any]]]:
    """The first trains that ran: each one's number, samples and line style.

    With `one_way`, those that oppose the first, or do not share its line, are left out.
    """
    samples = data.samples[np.argsort(data.samples["train"], kind="stable")]
    numbers, firsts = np.unique(samples["train"], return_index=True)
    runs: Iterable[Any] = zip(numbers, firsts, [*firsts[1:], len(samples)], strict=True)
    if one_way:
        ways = [train.way for train in data.assembly.itineraries]
        main = Corridor(ways[numbers[0]])
        runs = (run for run in runs if np.diff(main.knots(ways[run[0]])[1]).sum() > 0)
    for shown, (number, first, end) in enumerate(islice(runs, most)):
        train = data.trains[number]
        label = text(f"{train['id']} ({train['controller']})")
        yield number, samples[first:end], {"color": COLOURS[shown % len(COLOURS)], "label": label}


def _along(data: PlotData, first: int, number: int, run: Table[Sample]) -> Floats:
    """Where a train was, in km along the first train's route."""
    own, way = (data.assembly.itineraries[n].way for n in (first, number))
    if way is own:
        return np.asarray(run["position"] / 1e3)
    main = Corridor(own)
    main.take(way)
    return main.place(way, run["position"]) / 1e3


def _legend(
    figure: Figure, axes: Axes, data: PlotData, note: str = FIRST, shown: int | None = None
) -> None:
    count = len(data.trains)
    handles, labels = axes.get_legend_handles_labels()
    shown = len(COLOURS) if shown is None else shown
    title = note.format(shown, count) if count > shown else ""
    figure.legend(handles, labels, loc="upper center", ncols=4, frameon=False, title=title or None)
    rows = -(-len(labels) // 4) + bool(title)
    figure.subplots_adjust(left=0.08, right=0.98, bottom=0.1, top=0.97 - 0.045 * rows)


def _speed(figure: Figure, data: PlotData) -> None:
    axes, below = figure.subplots(2, sharex=True, height_ratios=(4, 1), gridspec_kw={"hspace": 0.1})
    runs = list(_runs(data, len(COLOURS), one_way=True))
    for number, run, style in runs:
        axes.plot(_along(data, runs[0][0], number, run), run["speed"] / KMH, **style)
    if data.baseline is not None and len(runs) == 1:
        for _, run, _ in _runs(data._replace(samples=data.baseline), 1):
            axes.plot(run["position"] / 1e3, run["speed"] / KMH, "k:", lw=1, label="time-optimal")
    span = axes.get_xlim()
    route = data.assembly.services[runs[0][0]].route
    alike = all(data.assembly.services[number].route is route for number, _, _ in runs)
    whose = "" if alike else text(f" for {data.trains[runs[0][0]]['id']}")
    edges = np.r_[route.limits.starts, route.length] / 1e3
    axes.stairs(route.limits.values / KMH, edges, baseline=None, color=GREY, label=f"limit{whose}")
    edges = np.r_[route.gradients.starts, route.length] / 1e3
    below.stairs(route.gradients.values * 1e3, edges, fill=True, color="#bbbbbb")
    axes.set(xlim=span, ylim=(0, None))
    finish(axes, "", "speed (km/h)")
    finish(below, "distance along the route (km)", "gradient (‰)")
    _legend(figure, axes, data, ONE_WAY, len(runs))


def _time(figure: Figure, data: PlotData) -> None:
    axes = figure.subplots()
    runs = list(_runs(data, len(COLOURS), one_way=True))
    for number, run, style in runs:
        axes.plot(_along(data, runs[0][0], number, run), run["time"] / 60, **style)
    finish(axes, "distance along the route (km)", "time (min)")
    _legend(figure, axes, data, ONE_WAY, len(runs))


def _force_limits(service: Service, run: Table[Sample]) -> Floats:
    """Give full braking and full traction in kN, as the line's data have them, at each row."""
    limits, states = np.empty((2, len(run))), np.array([run["position"], run["speed"]])
    limits_along(service.stock, service.ground.intervals, states, limits)
    return limits / 1e3


def _force(figure: Figure, data: PlotData) -> None:
    axes = figure.subplots()
    for number, run, style in _runs(data, len(COLOURS)):
        minutes = run["time"] / 60
        axes.plot(minutes, run["force"] / 1e3, drawstyle="steps-post", lw=1.2, **style)
        limit = {"color": style["color"], "ls": "--", "lw": 0.8, "alpha": 0.7}
        axes.plot(minutes, _force_limits(data.assembly.services[number], run).T, **limit)
    axes.plot([], [], color=GREY, ls="--", lw=0.8, label="full traction and braking")
    finish(axes, "time (min)", "force at the wheel (kN)")
    _legend(figure, axes, data)


def _graph(figure: Figure, data: PlotData) -> None:
    """All trains along the longest route, with the time for which each block is occupied."""
    axes, assembly = figure.subplots(), data.assembly
    main = corridors(train.way for train in assembly.itineraries)[0]
    runs, kinds = list(_runs(data, len(assembly.services))), dict[str, str]()
    mixed = len({t.train.category for t in assembly.itineraries if len(main.knots(t.way)[0])}) > 1
    for number, run, style in runs:
        train = assembly.itineraries[number]
        if len(runs) > len(COLOURS):
            if not len(places := main.knots(train.way)[1]):
                continue
            kind = (mixed and train.train.category) or ("up" if places[-1] > places[0] else "down")
            style = {
                "lw": 0.9 if len(runs) < 60 else 0.5,
                "label": None if kind in kinds else text(kind),
            }
            style["color"] = kinds.setdefault(kind, COLOURS[len(kinds) % len(COLOURS)])
        axes.plot(run["time"] / 60, main.place(train.way, run["position"]) / 1e3, **style)
        if not assembly.scenario.signalling.moving and len(runs) <= MOST_OCCUPATIONS:
            edges = np.array(assembly.signals(number))
            first = np.searchsorted(run["position"], edges[:-1] + 0.1)
            last = np.searchsorted(run["position"], edges[1:] + train.length + 0.1)
            used = (first < len(run)) & (last > 0)
            since, until = (
                run["time"][np.minimum(i[used], len(run) - 1)] / 60 for i in (first, last)
            )
            low, high = (main.place(train.way, e[used]) / 1e3 for e in (edges[:-1], edges[1:]))
            corners = np.transpose(
                [[since, until, until, since], [low, low, high, high]], (2, 1, 0)
            )
            axes.add_collection(
                PolyCollection(list(corners), color=style["color"], alpha=0.15, lw=0)
            )
    finish(axes, "time (min)", "distance along the longest route (km)")
    named: dict[float, str] = {}
    for name, at in main.stations[-1:] + main.stations:  # those that have room
        if all(abs(at / 1e3 - other) > (main.end - main.start) / 45e3 for other in named):
            named[at / 1e3] = text(name[:28])
    axes.secondary_yaxis("right").set_yticks([*named], [*named.values()], fontsize=7)
    _legend(figure, axes, data, FIRST * (not kinds))
    longest = max(map(len, named.values()), default=0)
    figure.subplots_adjust(right=0.97 - 0.0058 * longest)


def _delays(figure: Figure, data: PlotData) -> None:
    axes, stops = figure.subplots(), data.stops
    late = stops["arrival_delay_s"].fillna(stops["departure_delay_s"])
    timed = stops.assign(late=late / 60, time=stops["arrival_s"].fillna(stops["departure_s"]) / 60)
    trains = timed.dropna(subset="late").groupby("train", sort=False)
    worst = list(trains["late"].max().nlargest(len(COLOURS)).index)
    for name, rows in trains:
        style: dict[str, Any] = {"color": "#bbbbbb", "lw": 0.6, "zorder": 1}
        if name in worst:
            style = {"color": COLOURS[worst.index(name)], "label": text(str(name))}
        axes.plot(rows["time"], rows["late"], marker="o", ms=3, **style)
    finish(axes, "time (min)", "delay at each stop (min)")
    _legend(figure, axes, data, "the most delayed {} of {} trains")


def _couplers(figure: Figure, data: PlotData) -> None:
    """Of the train with the highest force."""
    ran = {number: each for number, each in data.couplers.items() if len(each.times)}
    if not ran:
        raise InputError("no train of cars has run; give a stock `cars`")
    number = max(ran, key=lambda n: max(ran[n].tension.max(), ran[n].compression.max()))
    own, joints = ran[number], np.arange(len(ran[number].tension)) + 1
    axes, beside = figure.subplots(
        1, 2, sharey=True, width_ratios=(4, 1), gridspec_kw={"wspace": 0.05}
    )
    most, span = max(abs(own.history).max(), 1e-3), (own.times[0] / 60, own.times[-1] / 60 + 1e-9)
    image = axes.imshow(
        own.history.T,
        "RdBu_r",
        aspect="auto",
        interpolation="nearest",
        vmin=-most,
        vmax=most,
        extent=(*span, len(joints) + 0.5, 0.5),
    )
    for name, forces, colour in (
        ("tension", own.tension, "#B2182B"),
        ("compression", -own.compression, "#2166AC"),
    ):
        beside.plot(forces, joints, color=colour)
        if own.peaks[f"max_{name}_joint"]:
            place = own.peaks[f"max_{name}_at_s"] / 60, own.peaks[f"max_{name}_joint"]
            axes.plot(*place, "o", mfc="none", mec="black", ms=9, clip_on=False)
    finish(axes, "time (min)", "joint, from the head")
    finish(beside, "largest force (kN)", "")
    axes.grid(False)
    axes.yaxis.get_major_locator().set_params(integer=True)
    figure.subplots_adjust(left=0.08, right=0.98, bottom=0.1, top=0.9)
    label = f"coupler force in {text(data.trains[number]['id'])} (kN), tension positive"
    figure.colorbar(image, ax=[axes, beside], location="top", label=label, aspect=50, fraction=0.06)


PLOTS = {
    "speed": _speed,
    "time": _time,
    "force": _force,
    "graph": _graph,
    "delays": _delays,
    "couplers": _couplers,
}


def write_plots(data: PlotData, folder: Path) -> None:
    """Those that have something to show."""
    names = ["speed", "time", "force"] if len(data.samples) else []
    names += ["graph"] if names and len(data.trains) > 1 else []
    names += ["couplers"] if any(len(each.times) for each in data.couplers.values()) else []
    for name in names + (["delays"] if data.stops["arrival_delay_s"].notna().any() else []):
        draw(data, name, Figure).savefig(folder / f"{name}.png", dpi=DPI)


def draw(data: PlotData, name: str, new_figure: Callable[..., Figure]) -> Figure:
    if name not in PLOTS:
        raise unknown("plot", name, PLOTS)
    if name != "delays" and not len(data.samples):
        raise InputError("this result has no trajectory to plot; run with trajectory=True")
    figure = new_figure(figsize=SIZE)
    PLOTS[name](figure, data)
    return figure
