"""Ctrl-C, held back until a run is between two steps and has a result to give."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any


class Interrupted(KeyboardInterrupt):
    """Ctrl-C. `result` is what the call would return, for the work done so far."""

    def __init__(self, result: Any) -> None:
        super().__init__()
        self.result = result


@contextmanager
def deferred_interrupt() -> Iterator[list[int]]:
    """A list that the first Ctrl-C fills. A second one interrupts at once."""
    pressed: list[int] = []

    def note(number: int, frame: object) -> None:
        pressed.append(number)
        signal.signal(signal.SIGINT, signal.default_int_handler)

    ours = (
        threading.current_thread() is threading.main_thread()
        and signal.getsignal(signal.SIGINT) is signal.default_int_handler
    )
    try:
        if ours:
            signal.signal(signal.SIGINT, note)
        yield pressed
    finally:
        if ours:
            signal.signal(signal.SIGINT, signal.default_int_handler)
