"""What the commands share: their options, their way of answering, and their exit status."""

import json
import sys
from collections.abc import Callable
from contextlib import redirect_stdout
from dataclasses import dataclass
from functools import wraps
from inspect import Signature, signature
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

import mpcrail
from mpcrail.cli.terminal import Progress

BAD_INPUT, BAD_RUN, INTERRUPTED = 2, 3, 130

ScenarioFile = Annotated[
    str | None, Argument(metavar="SCENARIO", help="A scenario file, or a built-in example's name.")
]


def option(metavar: str, text: str, **more: Any) -> Any:
    return Option(metavar=metavar, help=text, **more)


def _usable(folder: Path | None) -> Path | None:
    if folder:
        from mpcrail.results.output import check_folder

        check_folder(folder)
    return folder


@dataclass
class Shared:
    controller: Annotated[
        str | None, option("NAME", "Drive every train with this, or module:Class.")
    ] = None
    out: Annotated[Path | None, option("DIR", "Write the results here.", callback=_usable)] = None
    workers: Annotated[int | None, option("N", "Local processes.  [default: the cores]")] = None
    scheduler: Annotated[str | None, option("ADDRESS", "Run on this Dask scheduler.")] = None
    allow_code: Annotated[
        bool, Option("--allow-code", help="Let the scenario load module:Class controllers.")
    ] = False
    as_json: Annotated[bool, Option("--json", help="Print one JSON object and nothing else.")] = (
        False
    )
    status: int = 0

    def load(self, file: str | None, line: str | None = None, train: str | None = None) -> Any:
        if file is None and line and train:
            return mpcrail.single_train(line, train)
        if file is None or line or train:
            raise mpcrail.InputError("give either a SCENARIO, or both --line and --train")
        with redirect_stdout(sys.stderr):  # a user's controller may print
            return mpcrail.load(file, allow_code=self.allow_code)

    def work(self, call: Callable[..., Any], *arguments: Any, **options: Any) -> Any:
        """What a long call gives, or had by Ctrl-C."""
        try:
            with redirect_stdout(sys.stderr), Progress() as progress:
                return call(*arguments, **options, progress=progress)
        except mpcrail.Interrupted as interrupted:
            self.status = INTERRUPTED
            return interrupted.result

    def spread(self) -> dict[str, Any]:
        return {key: getattr(self, key) for key in ("workers", "scheduler", "allow_code")}

    def answer(
        self, found: Any, show: Callable[[Any], None], ok: bool = True, **saving: bool
    ) -> None:
        """Print its summary, save it if asked, and note a run that went wrong."""
        if self.as_json:
            print(json.dumps(found.summary))
        else:
            show(found.summary)
        if self.out:
            found.save(self.out, **saving)
        self.status = self.status or BAD_RUN * (not (ok and getattr(found, "ok", True)))


def sharing(*names: str) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Give a command these options of `Shared`, which it gets as its first argument."""

    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        @wraps(command)
        def call(**given: Any) -> None:
            command(shared := Shared(**{name: given.pop(name) for name in names}), **given)
            raise typer.Exit(shared.status)

        _, *own = signature(command).parameters.values()
        added = [signature(Shared).parameters[name] for name in names]
        call.__signature__ = Signature(own + added)  # type: ignore[attr-defined]
        return call

    return decorate
