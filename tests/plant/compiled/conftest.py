"""A small program with kernels of its own, which compiles in a moment."""

import json
import os
import subprocess
import sys

import pytest

SOURCES = {
    "shared": """
from plant.compiled import Bundle, Floats, Link, Record, rule
GAIN = 2.0
class Reading(Record):
    value: float
class Job(Bundle):
    reading: Reading
    samples: Floats
    inner: Link
@rule
def scaled(value: float) -> float:
    '''Scale a value.'''
    return GAIN * value
""",
    "toy": """
from plant.compiled import call, is_set, kernel
from shared import Job, scaled
@kernel
def inner(job: Job, row: int) -> int:
    job.reading.value = scaled(job.samples[row])
    return 7
@kernel
def outer(job: Job, row: int) -> tuple[int, bool]:
    return call(job.inner, job, row), is_set(job.inner)
@kernel
def apart(value: float) -> float:
    return value + 1.0
""",
}
PROGRAM = """
import json, sys, numpy, toy, shared
from plant.compiled import table
job = shared.Job(reading=table(shared.Reading, 1)[0], samples=numpy.arange(4.0), inner=toy.inner)
answers = [*toy.outer(job, {row}), job.reading.value, toy.apart(1.0)]
print(json.dumps([answers, "numba" in sys.modules]))
"""


class Toy:
    ANSWERS = [7, True, 6.0, 2.0]

    def __init__(self, folder):
        self.folder, self.cache = folder, folder / "cache"
        for name, source in SOURCES.items():
            (folder / f"{name}.py").write_text(source)

    def edit(self, old, new):
        path = self.folder / "shared.py"
        assert old in path.read_text()
        path.write_text(path.read_text().replace(old, new))

    def start(self, first="", row=3, **settings):
        usual = {key: value for key, value in os.environ.items() if not key.startswith("NUMBA_")}
        usual |= {"NUMBA_CACHE_DIR": str(self.cache), "PYTHONDONTWRITEBYTECODE": "1"}
        command = [sys.executable, "-c", first + PROGRAM.format(row=row)]
        return subprocess.run(
            command, cwd=self.folder, env=usual | settings, capture_output=True, text=True
        )

    def run(self, first="", **settings):
        """Give the answers, and keep what was said and whether Numba was imported."""
        done = self.start(first, **settings)
        assert done.returncode == 0, done.stderr
        self.said = done.stderr
        answers, self.compiled = json.loads(done.stdout)
        return answers

    def files(self):
        return set(self.cache.rglob("*.kernel"))


@pytest.fixture
def toy(tmp_path):
    return Toy(tmp_path)
