"""The worker processes on this machine.

Where Python forks, as on Linux, a worker is a copy of this process, and is ready at once.
Elsewhere it is a new interpreter. Python's own would run the user's script again to find the
controllers in it, and a notebook has no script to run. So loky starts those workers, and
cloudpickle sends them the controllers' code.
"""

import logging
import multiprocessing
import pickle
import platform
import signal
import sys
from collections.abc import Callable, Iterable
from concurrent.futures import Future, ProcessPoolExecutor
from typing import Any, TypeVar

from mpcrail.errors import InputError
from plant.compiled.workshop import cores

MOST_ON_WINDOWS = 61  # Python waits there for 63 handles at most, and a pool needs two for itself
IN_THE_SCRIPT = "__main__:"  # how the name of a controller in the user's script begins

T = TypeVar("T")


def worker_count(wanted: int | None) -> int:
    """As many as are wanted, or else one for each core, but no more than the system allows."""
    if wanted is not None and wanted < 1:
        raise InputError(f"workers: should be 1 or more, not {wanted}")
    count = wanted or cores()
    return min(count, MOST_ON_WINDOWS) if platform.system() == "Windows" else count


def _forks() -> bool:
    """Whether Python would fork, by the program's choice or by default. Asking fixes neither."""
    default = multiprocessing.get_all_start_methods()[0]
    return (multiprocessing.get_start_method(allow_none=True) or default) == "fork"


def _named_in_script(controllers: Iterable[Any]) -> dict[str, Any]:
    """The controllers that a scenario names as `__main__:Class`, which no worker can import."""
    names = [each.get("name") if isinstance(each, dict) else each for each in controllers]
    own = [
        name.removeprefix(IN_THE_SCRIPT)
        for name in names
        if isinstance(name, str) and name.startswith(IN_THE_SCRIPT)
    ]
    return {name: getattr(sys.modules["__main__"], name) for name in own}


def pack(task: object, controllers: Iterable[Any]) -> bytes | None:
    """The task as it is sent to a worker, or None if it has to stay in this process.

    A lambda or a local class stays on every system, since it may write to the variables round it.
    """
    try:
        by_name = pickle.dumps(task)
        if _forks():
            return by_name
        import cloudpickle

        cloudpickle.dumps(_named_in_script(controllers))
        return bytes(cloudpickle.dumps(task))
    except Exception as error:  # each object refuses in a way of its own
        logging.getLogger("mpcrail").warning(
            "a controller cannot be sent to other processes (%s), so this one makes all the runs",
            error,
        )
        return None


def _ignore_ctrl_c() -> None:
    """Ctrl-C reaches every process of a terminal, and it is for the study to answer it."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)


def _take_over(named_in_script: dict[str, Any], prints_to_stderr: bool) -> None:
    """Give a new interpreter what a forked worker inherits."""
    _ignore_ctrl_c()
    vars(sys.modules["__main__"]).update(named_in_script)
    if prints_to_stderr:  # as under `--json`, which a controller's prints must not spoil
        sys.stdout = sys.stderr


class Pool:
    """Workers for these controllers. Once one has died, `submit` raises `BrokenProcessPool`."""

    def __init__(self, workers: int, controllers: Iterable[Any]) -> None:
        self._forked = _forks()
        self._executor: Any
        if self._forked:
            context = multiprocessing.get_context("fork")
            self._executor = ProcessPoolExecutor(workers, context, initializer=_ignore_ctrl_c)
        else:
            import loky

            inherited = (_named_in_script(controllers), sys.stdout is sys.stderr)
            self._executor = loky.ProcessPoolExecutor(
                workers, initializer=_take_over, initargs=inherited
            )

    def submit(self, function: Callable[..., T], *arguments: Any) -> "Future[T]":
        future: Future[T] = self._executor.submit(function, *arguments)
        return future

    def close(self, abandon: bool = False) -> None:
        """End the workers. With `abandon`, the batches that they have not begun are dropped."""
        if self._forked:
            self._executor.shutdown(cancel_futures=abandon)
        else:
            self._executor.shutdown(kill_workers=abandon)
