"""The command line. Each command is a thin call of a function that `mpcrail` exports."""

import atexit
import gc
import json
import logging
import os
import sys
from collections.abc import Callable
from contextlib import redirect_stdout
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

import mpcrail
from mpcrail.terminal import (
    Progress,
    print_demand,
    print_rows,
    print_study,
    print_summary,
    print_table,
    print_trains,
    print_values,
)
from mpcrail.text import plain

BAD_INPUT, BAD_RUN, INTERRUPTED = 2, 3, 130

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    help="Plan, drive and supervise trains. Exit status: 0 done, 2 bad input, 3 the run stalled,"
    " deadlocked, timed out or was unsafe, 130 interrupted.",
)


def _usable(folder: Path | None) -> Path | None:
    if folder:
        from mpcrail.results.output import check_folder

        check_folder(folder)
    return folder


Json = Annotated[bool, Option("--json", help="Print one JSON object and nothing else.")]
AllowCode = Annotated[
    bool, Option("--allow-code", help="Let the scenario load module:Class controllers.")
]
Out = Annotated[
    Path | None, Option(metavar="DIR", callback=_usable, help="Write the results here.")
]
Controller = Annotated[
    str | None, Option(metavar="NAME", help="Drive every train with this, or module:Class.")
]
Workers = Annotated[int | None, Option(metavar="N", help="Local processes.  [default: the cores]")]
Scheduler = Annotated[str | None, Option(metavar="ADDRESS", help="Run on this Dask scheduler.")]
ScenarioFile = Annotated[
    str | None, Argument(metavar="SCENARIO", help="A scenario file, or a built-in example's name.")
]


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


def _scenario(
    file: str | None, allow_code: bool, line: str | None = None, train: str | None = None
) -> Any:
    if file is None and line and train:
        return mpcrail.single_train(line, train)
    if file is None or line or train:
        raise mpcrail.InputError("give either a SCENARIO, or both --line and --train")
    return mpcrail.load(file, allow_code=allow_code)


def _so_far(call: Callable[..., Any], *arguments: Any, **options: Any) -> tuple[Any, int]:
    """What a call gives, or had by Ctrl-C, and the exit status."""
    try:
        found = call(*arguments, **options)
    except mpcrail.Interrupted as interrupted:
        return interrupted.result, INTERRUPTED
    return found, 0 if getattr(found, "ok", True) else BAD_RUN


@app.command()
def run(
    scenario: ScenarioFile = None,
    line: Annotated[
        str | None, Option(metavar="FILE", help="A line, in place of a scenario.")
    ] = None,
    train: Annotated[str | None, Option(metavar="FILE", help="The train for --line.")] = None,
    controller: Controller = None,
    out: Out = None,
    no_plots: Annotated[bool, Option("--no-plots", help="Leave the plots out.")] = False,
    no_trajectory: Annotated[
        bool, Option("--no-trajectory", help="Leave the trajectory out.")
    ] = False,
    sample_s: Annotated[
        float | None, Option(metavar="S", help="Thin the trajectory to a row every S seconds.")
    ] = None,
    stream: Annotated[
        Path | None, Option(metavar="FILE", help="Write the trajectory here as it comes.")
    ] = None,
    allow_code: AllowCode = False,
    as_json: Json = False,
) -> None:
    """Simulate a scenario, or one train on one line."""
    with redirect_stdout(sys.stderr), Progress() as progress:  # a user's controller may print
        loaded = _scenario(scenario, allow_code, line, train)
        result, status = _so_far(
            mpcrail.run,
            loaded,
            controller=controller,
            trajectory=stream or bool(out and not no_trajectory),
            sample_s=sample_s,
            progress=progress,
        )
    if as_json:
        print(json.dumps(result.summary))
    else:
        print_summary(result.summary)
    if out:
        result.save(out, plots=not no_plots and status != INTERRUPTED)
        print(f"results are in {plain(out)}", file=sys.stderr if as_json else sys.stdout)
    raise typer.Exit(status)


def _pairs(option: str, values: list[str] | None, form: str) -> dict[str, str]:
    pairs = [value.rpartition("=") for value in values or ()]
    if not all(key and value for key, _, value in pairs):
        raise mpcrail.InputError(f"{option}: write it as {form}")
    return {key: value for key, _, value in pairs}


@app.command()
def predict(
    scenario: ScenarioFile,
    reports: Annotated[
        Path, Argument(metavar="REPORTS", help="A table of train, time_s, position_m.")
    ],
    hold: Annotated[
        list[str] | None, Option(metavar="TRAIN=SECONDS", help="What if this train is held?")
    ] = None,
    order: Annotated[
        list[str] | None,
        Option(metavar="TRACK=A,B", help="What if they enter the track in this order?"),
    ] = None,
    allow_code: AllowCode = False,
    as_json: Json = False,
) -> None:
    """Predict the rest of the day from position reports, and compare it with a what-if."""
    holds = _pairs("--hold", hold, "TRAIN=SECONDS")
    if not all(value.replace(".", "", 1).isdecimal() for value in holds.values()):
        raise mpcrail.InputError("--hold: write it as TRAIN=SECONDS")
    prediction = mpcrail.predict(
        _scenario(scenario, allow_code),
        reports,
        hold={train: float(seconds) for train, seconds in holds.items()},
        order={
            track: ids.split(",") for track, ids in _pairs("--order", order, "TRACK=A,B").items()
        },
    )
    rows = json.loads(prediction.trains.reset_index().to_json(orient="records"))
    if as_json:
        print(json.dumps({"trains": rows}))
    else:
        print_rows(rows)
    if not all(result.ok for result in (prediction.expected, prediction.what_if) if result):
        raise typer.Exit(BAD_RUN)


@app.command()
def plan(
    scenario: ScenarioFile,
    out: Out = None,
    tradeoff: Annotated[
        bool, Option("--tradeoff", help="With --out, also draw energy against running time.")
    ] = False,
    allow_code: AllowCode = False,
    as_json: Json = False,
) -> None:
    """Plan each train open loop: the least energy for its times, else the least time."""
    if tradeoff and not out:
        raise mpcrail.InputError("--tradeoff: give --out, where it is to be drawn")
    planned = mpcrail.plan(_scenario(scenario, allow_code))
    if as_json:
        print(json.dumps(planned.summary))
    else:
        print_trains(planned.summary["trains"])
    if out:
        planned.save(out, tradeoff=tradeoff)
    if not planned.ok:
        raise typer.Exit(BAD_RUN)


@app.command()
def compare(
    scenarios: Annotated[
        list[str] | None, Argument(metavar="[SCENARIO]...", help="[default: the built-in suite]")
    ] = None,
    controller: Annotated[
        list[str] | None,
        Option(metavar="NAME", help="An entrant, or several with commas. Repeat it for more."),
    ] = None,
    seeds: Annotated[int, Option(metavar="N", help="Runs of each entry.")] = 1,
    out: Out = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    allow_code: AllowCode = False,
    as_json: Json = False,
) -> None:
    """Put controllers side by side."""
    entrants = [[name for names in controller for name in names.split(",")]] if controller else []
    with redirect_stdout(sys.stderr), Progress() as progress:
        found, status = _so_far(
            mpcrail.compare,
            scenarios or (),
            *entrants,
            seeds=seeds,
            workers=workers,
            scheduler=scheduler,
            allow_code=allow_code,
            progress=progress,
        )
    if as_json:
        print(json.dumps(found.summary))
    else:
        header, *rows = found.cells()
        print_table([name.replace(" ", "\n") for name in header], rows, words=3)
        for row in (row for row in found.summary["table"] if row["message"]):
            print(plain(f"{row['scenario']}, {row['controller']}: {row['message']}"))
    if out:
        found.save(out)
    raise typer.Exit(status or BAD_RUN * bool((found.runs["outcome"] == "crashed").any()))


@app.command()
def headway(
    scenario: ScenarioFile, out: Out = None, allow_code: AllowCode = False, as_json: Json = False
) -> None:
    """Find the minimum headway of each pair of trains, and the critical block."""
    found = mpcrail.headway(_scenario(scenario, allow_code))
    if as_json:
        print(json.dumps(found.summary))
    else:
        print_rows(found.summary["pairs"], words=2)
        print_values(found.summary, "trains_per_hour")
    if out:
        found.save(out)


@app.command()
def signals(
    scenario: ScenarioFile,
    gap_percent: Annotated[
        float, Option(help="Stop when the layout is proven this near the best.")
    ] = 1.0,
    time_limit_s: Annotated[
        float, Option(help="Or stop then, with the best layout so far.")
    ] = 60.0,
    out: Out = None,
    allow_code: AllowCode = False,
    as_json: Json = False,
) -> None:
    """Place a track's signals for the least weighted sum of headways."""
    with Progress() as progress:
        found, status = _so_far(
            mpcrail.signals,
            _scenario(scenario, allow_code),
            gap_percent=gap_percent,
            time_limit_s=time_limit_s,
            progress=progress,
        )
    if as_json:
        print(json.dumps(found.summary))
    else:
        print_rows(found.summary["pairs"], words=2)
        print_rows(found.summary["trains"])
        print_values(
            found.summary, "track", "signals_m", "headway_s", "lower_bound_s", "gap_percent"
        )
    if out:
        found.save(out)
    raise typer.Exit(status)


@app.command()
def demand(
    scenario: ScenarioFile,
    controller: Controller = None,
    shift: Annotated[
        bool, Option("--shift", help="Search for holds and power caps that lower the peak.")
    ] = False,
    trials: Annotated[int, Option(metavar="N", help="Simulations that --shift may use.")] = 600,
    out: Out = None,
    allow_code: AllowCode = False,
    as_json: Json = False,
) -> None:
    """Report the power demand on each substation, and perhaps lower its peak."""
    with redirect_stdout(sys.stderr), Progress() as progress:
        loaded = _scenario(scenario, allow_code)
        search = partial(mpcrail.shift_load, trials=trials) if shift else mpcrail.demand
        found, status = _so_far(search, loaded, controller=controller, progress=progress)
    if as_json:
        print(json.dumps(found.summary))
    else:
        print_demand(found.summary)
    if out:
        found.save(out)
    raise typer.Exit(status)


@app.command()
def curves(
    scenario: ScenarioFile,
    speed_kmh: Annotated[float, Option(metavar="V", help="The train's steady speed.")],
    out: Out = None,
    allow_code: AllowCode = False,
    as_json: Json = False,
) -> None:
    """Print the ETCS distances to the first train's end, and plot the curves."""
    found = mpcrail.curves(_scenario(scenario, allow_code), speed_kmh)
    if as_json:
        print(json.dumps(found.summary))
    else:
        print_table(
            ("curve", "distance, m"), [(k[:-2], f"{v:.2f}") for k, v in found.summary.items()]
        )
    if out:
        found.save(out)


@app.command()
def study(
    file: Annotated[str, Argument(metavar="FILE", help="A study file, or a built-in one's name.")],
    out: Annotated[
        Path | None,
        Option(
            metavar="DIR", help="Keep the results here, and resume from it.  [default: out/NAME]"
        ),
    ] = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    allow_code: AllowCode = False,
    as_json: Json = False,
) -> None:
    """Run a sweep, a Monte Carlo study or a search."""
    out = out or Path("out", Path(file).stem)
    with redirect_stdout(sys.stderr), Progress() as progress:
        found = mpcrail.study(
            file,
            out=out,
            workers=workers,
            scheduler=scheduler,
            allow_code=allow_code,
            progress=progress,
        )
    if as_json:
        print(json.dumps(found.summary))
    else:
        print_study(found.summary)
        print(f"results are in {plain(out)}")
    if found.summary["outcomes"]["crashed"]:
        raise typer.Exit(BAD_RUN)


@app.command()
def check(
    file: Annotated[str, Argument(metavar="FILE", help="A scenario, study, line, train or table.")],
    allow_code: AllowCode = False,
) -> None:
    """Validate a file without running it."""
    print(plain(f"{file}: {mpcrail.check(file, allow_code=allow_code)}; valid"))


@app.command()
def example(name: Annotated[str | None, Argument(metavar="NAME")] = None) -> None:
    """List the built-in scenarios, or print one."""
    texts = mpcrail.examples()
    if name is None:
        titles = [(key, text.partition("\n")[0].lstrip("# ")) for key, text in texts.items()]
        print_table(("name", "what it shows"), titles, words=2)
    elif name not in texts:
        mpcrail.example(name)  # refuses it, naming the nearest
    else:
        print(texts[name], end="")


@app.command()
def schema() -> None:
    """Print the JSON Schema of a scenario, for an editor."""
    print(json.dumps(mpcrail.schema(), indent=1))


class _Terse(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        return f"mpcrail: {plain(record.getMessage())}"


def main() -> None:
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # no matrix here is worth a thread
    gc.set_threshold(100_000)  # imports make many objects and little garbage
    atexit.register(gc.freeze)  # nor is it worth collecting on the way out
    handler = logging.StreamHandler()
    handler.setFormatter(_Terse())
    logging.getLogger("mpcrail").addHandler(handler)
    sys.path.append(os.getcwd())  # for module:Class; at the end, so that it shadows nothing
    try:
        app(prog_name="mpcrail")
    except ValueError as error:
        if not isinstance(error, mpcrail.InputError):
            raise
        print(f"mpcrail: error: {plain(error)}", file=sys.stderr)
        sys.exit(BAD_INPUT)
    finally:
        logging.getLogger("mpcrail").removeHandler(handler)
