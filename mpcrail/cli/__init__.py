"""The commands and their terminal output. It may import all of `mpcrail`."""

import atexit
import gc
import io
import logging
import os
import sys

import mpcrail
from mpcrail.cli.commands import app
from mpcrail.cli.options import BAD_INPUT
from mpcrail.cli.terminal import ESCAPED
from mpcrail.text import plain

__all__ = ["app", "main"]


class _Terse(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        return f"mpcrail: {plain(record.getMessage())}"


def main() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):  # on Windows, a pipe or a file may be cp1252
        sys.stdout.reconfigure(errors=ESCAPED)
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
