"""A Dask cluster, for studies: its workers are checked, and watched while they work."""

import logging
from collections.abc import Callable
from concurrent.futures import CancelledError, Executor
from contextlib import suppress
from time import monotonic, sleep
from typing import Any, cast

from mpcrail.errors import InputError

TIMEOUT = 10  # s for a scheduler's answer
PATIENCE = 20.0  # s without any worker
KEPT = "the finished runs are kept, and the same command resumes"


class Cluster:
    def __init__(self, address: str) -> None:
        try:
            from distributed import Client
        except ImportError:
            raise InputError(
                "scheduler: this needs Dask; install mpcrail with its `dask` extra"
            ) from None
        try:
            self._client = Client(address, timeout=TIMEOUT, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(f"scheduler: cannot reach {address}: {error}") from None
        self._address = address
        self.executor = cast(Executor, self._client.get_executor(pure=False))

    @staticmethod
    def pickled(task: object) -> bytes:
        """Also a class or a function that no worker could import."""
        from distributed.protocol.pickle import dumps

        return bytes(dumps(task))

    def close(self) -> None:
        with suppress(Exception):  # the scheduler may be gone
            self._client.close(timeout=2)

    def lost(self) -> InputError:
        return InputError(f"scheduler: the connection to {self._address} is lost; {KEPT}")

    def _ask(self, question: Callable[..., Any], *arguments: Any, **options: Any) -> Any:
        if self._client.status != "running":
            raise self.lost()
        try:
            return question(*arguments, **options)
        except (OSError, CancelledError):
            raise self.lost() from None

    def threads(self) -> int:
        """Of the live workers. If there are none, it says so and waits a while."""
        deadline, said = monotonic() + PATIENCE, False
        while not (
            count := sum(self._ask(self._client.nthreads, callback_timeout=TIMEOUT).values())
        ):
            if monotonic() > deadline:
                raise InputError(
                    f"scheduler: {self._address} has no live worker; start one with `dask worker`;"
                    f" {KEPT}"
                )
            if not said:
                said = True
                logging.getLogger("mpcrail").warning(
                    "%s has no live worker; waiting for one", self._address
                )
            sleep(0.25)
        return int(count)

    def check(self, trial: Callable[[], Any]) -> None:
        """Refuse the cluster if `trial` fails on any worker."""
        self.threads()
        for worker, answer in self._ask(self._client.run, trial, on_error="return").items():
            if isinstance(answer, Exception) and not isinstance(answer, OSError):
                raise self.refusal(answer, f"the worker {worker}")

    def refusal(self, error: BaseException, worker: str = "a worker") -> InputError:
        if isinstance(error, InputError):
            return InputError(f"scheduler: {worker} is refused: {error}")
        self.threads()
        return InputError(
            f"scheduler: {worker} cannot take the runs ({error!r:.200}); install the same mpcrail"
            " there and on the scheduler"
        )
