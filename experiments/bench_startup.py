"""How long it takes to build the wheel, and to run the examples from it and from an empty cache.

python experiments/bench_startup.py
"""

import os
import subprocess
import sys
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory
from time import perf_counter

import mpcrail

SOURCE = Path(__file__).resolve().parents[1]
STUDIES = ("coupling-risk", "margin-study")
REPEATS = 5


def seconds(home: Path, *command: str | Path) -> float:
    """Time a command whose home and cache are in this folder."""
    own = {"XDG_CACHE_HOME": str(home), "NUMBA_CACHE_DIR": str(home)}
    started = perf_counter()
    subprocess.run(command, env=os.environ | own, cwd=home.parent, check=True, capture_output=True)
    return perf_counter() - started


def main(folder: Path) -> None:
    pip, python = (sys.executable, "-m", "pip"), folder / "venv/bin/python"
    taken = seconds(folder / "build", *pip, "wheel", "--no-deps", "--wheel-dir", folder, SOURCE)
    print(f"Building the wheel: {taken:.0f} s")
    seconds(folder / "build", sys.executable, "-m", "venv", folder / "venv")
    seconds(folder / "build", python, "-m", "pip", "install", *folder.glob("*.whl"))

    run = (python, "-m", "mpcrail", "run")
    for name in sorted(mpcrail.examples().keys() - STUDIES):
        first, second = (seconds(folder / name, *run, name) for _ in range(2))
        print(f"{name}: first run {first:.2f} s, second {second:.2f} s")
    for name, command in (
        ("With plots", (*run, "regional", "--out", "out")),
        ("Summary only", (*run, "regional", "--json")),
        ("--help", (*run[:3], "--help")),
    ):
        taken = median(seconds(folder / "home", *command) for _ in range(REPEATS))
        print(f"{name}: {taken:.2f} s")
    taken = seconds(folder / "cold", sys.executable, *run[1:], "regional", "--json")
    print(f"This installation, with an empty cache: {taken:.1f} s")


if __name__ == "__main__":
    with TemporaryDirectory() as scratch:
        main(Path(scratch))
