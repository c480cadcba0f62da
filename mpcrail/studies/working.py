"""What a worker does with a batch of jobs. It needs only its arguments, so no disk is shared."""

import logging
import pickle
import sys
import threading
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from mpcrail.assembly.controllers import make_controller
from mpcrail.errors import InputError
from mpcrail.release import code, digest
from mpcrail.studies.journal import Job, Row, line_of
from plant.compiled import Spares

_OWN = threading.local()


class Task(NamedTuple):
    """What all the jobs share."""

    measure: Callable[[Any, dict[str, Any], Spares], Row]
    base: Any
    controllers: Sequence[Any]  # as a scenario chooses them


def identity(task: Task) -> dict[str, str]:
    """The code that would run here: mpcrail's, and that of the user's controllers."""
    found = {"mpcrail": code()}
    for choice in task.controllers:
        made = make_controller(choice)
        name = getattr(made, "__module__", None) or "__main__"
        file = getattr(sys.modules.get(name), "__file__", None)
        if file and Path(file).is_file() and name.partition(".")[0] not in ("planners", "__main__"):
            found[name] = digest([Path(file)])
    return found


def crashed(job: Job, error: BaseException) -> bytes:
    return line_of(
        job, {"outcome": "crashed", "message": f"{type(error).__name__}: {error}", "code": code()}
    )


def work(task: Task, jobs: list[Job], spares: Spares) -> list[bytes]:
    logger = logging.getLogger("mpcrail")
    level, lines = logger.level, []
    logger.setLevel(logging.ERROR)  # what goes wrong is in the rows
    try:
        for job in jobs:
            try:
                lines.append(line_of(job, task.measure(task.base, job.changes, spares)))
            except Exception as error:
                lines.append(crashed(job, error))
    finally:
        logger.setLevel(level)
    return lines


def work_for(pickled: bytes, expected: dict[str, str], jobs: list[Job]) -> list[bytes]:
    """In another process, which unpacks a task once, and refuses it if its own code differs."""
    if vars(_OWN).get("pickled") != (pickled, expected):
        try:
            found = identity(task := pickle.loads(pickled))
        except Exception as error:
            raise InputError(f"it lacks a controller ({error}); install that there") from None
        for name in (
            name for name in expected if found.get(name, expected[name]) != expected[name]
        ):
            raise InputError(
                f"its {name} is {found[name]}, and here it is {expected[name]}; install the same"
                " code"
            )
        vars(_OWN).update(pickled=(pickled, expected), task=task, spares=Spares())
    return work(_OWN.task, jobs, _OWN.spares)
