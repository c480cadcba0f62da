"""The command line. Each command is a thin call of a function that `mpcrail` exports."""

import json
import sys
from functools import partial
from pathlib import Path
from types import SimpleNamespace
from typing import Annotated

import typer
from typer import Argument, Option

import mpcrail
from mpcrail.cli import terminal
from mpcrail.cli.options import BAD_INPUT, INTERRUPTED, ScenarioFile, Shared, option, sharing
from mpcrail.text import plain

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    help="Plan, drive and supervise trains. Exit status: 0 done, 2 bad input, 3 the run stalled,"
    " deadlocked, timed out, missed a stop or was unsafe, 130 interrupted.",
)


def _version(wanted: bool) -> None:
    if wanted:
        print(f"mpcrail {mpcrail.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, Option("--version", callback=_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    pass


USUAL = ("out", "allow_code", "as_json")
LineFile = Annotated[str | None, option("FILE", "A line, in place of a scenario.")]
TrainFile = Annotated[str | None, option("FILE", "The train for --line.")]


@app.command()
@sharing("controller", *USUAL)
def run(
    shared: Shared,
    scenario: ScenarioFile = None,
    line: LineFile = None,
    train: TrainFile = None,
    no_plots: Annotated[bool, Option("--no-plots", help="Leave the plots out.")] = False,
    no_trajectory: Annotated[
        bool, Option("--no-trajectory", help="Leave the trajectory out.")
    ] = False,
    sample_s: Annotated[
        float | None, option("S", "Thin the trajectory to a row every S seconds.")
    ] = None,
    stream: Annotated[Path | None, option("FILE", "Write the trajectory here as it comes.")] = None,
) -> None:
    """Simulate a scenario, or one train on one line."""
    loaded, kept = shared.load(scenario, line, train), bool(shared.out and not no_trajectory)
    options = {"controller": shared.controller, "trajectory": stream or kept, "sample_s": sample_s}
    result = shared.work(mpcrail.run, loaded, **options)
    shared.answer(result, terminal.print_summary, plots=not (no_plots or shared.status))
    if shared.out:
        print(f"results are in {plain(shared.out)}", file=sys.stderr if shared.as_json else None)
    if stream and shared.status != INTERRUPTED:
        from mpcrail.results.output import partial_file

        if partial_file(stream).exists():  # a warning has said why it is not in its place
            shared.status = BAD_INPUT


def _pairs(name: str, values: list[str] | None, form: str) -> dict[str, str]:
    pairs = [value.rpartition("=") for value in values or ()]
    if not all(key and value for key, _, value in pairs):
        raise mpcrail.InputError(f"{name}: write it as {form}")
    return {key: value for key, _, value in pairs}


@app.command()
@sharing("allow_code", "as_json")
def predict(
    shared: Shared,
    scenario: ScenarioFile,
    reports: Annotated[
        Path, Argument(metavar="REPORTS", help="A table of train, time_s, position_m.")
    ],
    hold: Annotated[
        list[str] | None, option("TRAIN=SECONDS", "What if this train is held?")
    ] = None,
    order: Annotated[
        list[str] | None, option("TRACK=A,B", "What if they enter the track in this order?")
    ] = None,
) -> None:
    """Predict the rest of the day from position reports, and compare it with a what-if."""
    holds = _pairs("--hold", hold, "TRAIN=SECONDS")
    if not all(value.replace(".", "", 1).isdecimal() for value in holds.values()):
        raise mpcrail.InputError("--hold: write it as TRAIN=SECONDS")
    loaded, held = shared.load(scenario), {train: float(time) for train, time in holds.items()}
    orders = {track: ids.split(",") for track, ids in _pairs("--order", order, "TRACK=A,B").items()}
    prediction = mpcrail.predict(loaded, reports, hold=held, order=orders)
    rows = json.loads(prediction.trains.reset_index().to_json(orient="records"))
    ok = all(result.ok for result in (prediction.expected, prediction.what_if) if result)
    shared.answer(
        SimpleNamespace(summary={"trains": rows}), lambda _: terminal.print_rows(rows), ok
    )


@app.command()
@sharing(*USUAL)
def plan(
    shared: Shared,
    scenario: ScenarioFile = None,
    line: LineFile = None,
    train: TrainFile = None,
    jerk_ms3: Annotated[float | None, option("J", "Allow for this jerk limit.")] = None,
    tradeoff: Annotated[
        bool, Option("--tradeoff", help="With --out, also draw energy against running time.")
    ] = False,
) -> None:
    """Plan each train open loop: the least energy for its times, else the least time."""
    if tradeoff and not shared.out:
        raise mpcrail.InputError("--tradeoff: give --out, where it is to be drawn")
    found = mpcrail.plan(shared.load(scenario, line, train), jerk_ms3=jerk_ms3)
    shared.answer(found, terminal.print_trains, tradeoff=tradeoff)


@app.command()
@sharing("workers", "scheduler", *USUAL)
def compare(
    shared: Shared,
    scenarios: Annotated[
        list[str] | None, Argument(metavar="[SCENARIO]...", help="[default: the built-in suite]")
    ] = None,
    controller: Annotated[
        list[str] | None, option("NAME", "An entrant, or several with commas. Repeat it for more.")
    ] = None,
    seeds: Annotated[int, option("N", "Runs of each entry.")] = 1,
) -> None:
    """Put controllers side by side."""
    entrants = [[name for names in controller for name in names.split(",")]] if controller else []
    found = shared.work(mpcrail.compare, scenarios or (), *entrants, seeds=seeds, **shared.spread())
    crashed = (found.runs["outcome"] == "crashed").any()
    shared.answer(found, partial(terminal.print_comparison, found.cells()), not crashed)


@app.command()
@sharing(*USUAL)
def headway(shared: Shared, scenario: ScenarioFile) -> None:
    """Find the minimum headway of each pair of trains, and the critical block."""
    shared.answer(mpcrail.headway(shared.load(scenario)), terminal.print_headways)


@app.command()
@sharing(*USUAL)
def signals(
    shared: Shared,
    scenario: ScenarioFile,
    gap_percent: Annotated[
        float, Option(help="Stop when the layout is proven this near the best.")
    ] = 1.0,
    time_limit_s: Annotated[
        float, Option(help="Or stop then, with the best layout so far.")
    ] = 60.0,
) -> None:
    """Place a track's signals for the least weighted sum of headways."""
    search = partial(mpcrail.signals, gap_percent=gap_percent, time_limit_s=time_limit_s)
    shared.answer(shared.work(search, shared.load(scenario)), terminal.print_headways)


@app.command()
@sharing("controller", *USUAL)
def demand(
    shared: Shared,
    scenario: ScenarioFile,
    shift: Annotated[
        bool, Option("--shift", help="Search for holds and power caps that lower the peak.")
    ] = False,
    trials: Annotated[int, option("N", "Simulations that --shift may use.")] = 600,
) -> None:
    """Report the power demand on each substation, and perhaps lower its peak."""
    search = partial(mpcrail.shift_load, trials=trials) if shift else mpcrail.demand
    found = shared.work(search, shared.load(scenario), controller=shared.controller)
    shared.answer(found, terminal.print_demand)


@app.command()
@sharing(*USUAL)
def curves(
    shared: Shared,
    scenario: ScenarioFile,
    speed_kmh: Annotated[float, option("V", "The train's steady speed.")],
) -> None:
    """Print the ETCS distances to the first train's end, and plot the curves."""
    shared.answer(mpcrail.curves(shared.load(scenario), speed_kmh), terminal.print_curves)


@app.command()
@sharing("workers", "scheduler", "allow_code", "as_json")
def study(
    shared: Shared,
    file: Annotated[str, Argument(metavar="FILE", help="A study file, or a built-in one's name.")],
    out: Annotated[
        Path | None,
        option("DIR", "Keep the results here, and resume from it.  [default: out/NAME]"),
    ] = None,
) -> None:
    """Run a sweep, a Monte Carlo study or a search."""
    out = out or Path("out", Path(file).stem)
    found = shared.work(mpcrail.study, file, out=out, **shared.spread())
    shared.answer(found, terminal.print_study, not found.summary["outcomes"]["crashed"])
    if not shared.as_json:
        print(f"results are in {plain(out)}")


@app.command("import")
@sharing("as_json")
def import_scenario(
    shared: Shared,
    source: Annotated[
        Path,
        Argument(
            metavar="SOURCE", help="A GTFS zip or folder, a RailJSON file, a line or a journey."
        ),
    ],
    out: Annotated[Path, option("FILE", "Write the scenario here.")],
    date: Annotated[
        str | None, option("YYYY-MM-DD", "GTFS: the day.  [default: the busiest]")
    ] = None,
    route: Annotated[
        list[str] | None, option("ID", "GTFS: only this route; may be repeated.")
    ] = None,
    train: Annotated[
        list[str] | None, option("FILE", "The stock; for RailJSON, may be repeated.")
    ] = None,
    schedule: Annotated[Path | None, option("FILE", "RailJSON: OSRD's train schedules.")] = None,
    speed_kmh: Annotated[float | None, option("V", "GTFS: the line speed.")] = None,
    block_m: Annotated[float | None, option("M", "GTFS: the longest block.")] = None,
    dwell_s: Annotated[float | None, option("S", "GTFS: the shortest stop.")] = None,
) -> None:
    """Make a scenario from a GTFS feed or from OSRD's RailJSON."""
    imported = mpcrail.import_scenario(
        source,
        date=date,
        route=route or (),
        train=train or (),
        schedule=schedule,
        speed_kmh=speed_kmh,
        block_m=block_m,
        dwell_s=dwell_s,
    )
    imported.save(out)
    shared.answer(imported, partial(terminal.print_import, out))


@app.command()
@sharing("allow_code")
def check(
    shared: Shared,
    file: Annotated[str, Argument(metavar="FILE", help="A scenario, study, line, train or table.")],
) -> None:
    """Validate a file without running it."""
    print(plain(f"{file}: {mpcrail.check(file, allow_code=shared.allow_code)}; valid"))


@app.command()
def example(name: Annotated[str | None, Argument(metavar="NAME")] = None) -> None:
    """List the built-in scenarios, or print one."""
    texts = mpcrail.examples()
    if name is None:
        titles = [(key, text.partition("\n")[0].lstrip("# ")) for key, text in texts.items()]
        terminal.print_table(("name", "what it shows"), titles, words=2)
    elif name not in texts:
        mpcrail.example(name)  # refuses it, naming the nearest
    else:
        print(texts[name], end="")


@app.command()
def schema() -> None:
    """Print the JSON Schema of a scenario, for an editor."""
    print(json.dumps(mpcrail.schema(), indent=1))
