"""Under a Numba whose internals have changed, mpcrail compiles more slowly and is as right."""

import json
import os
import subprocess
import sys

import pytest

import mpcrail

# Each leaves Numba itself working.
ANOTHER_FIELD = """
from numba.core import compiler
define = compiler.Compiler.define_pipelines
compiler.Compiler.define_pipelines = lambda self: define(self) * 2
"""
ANOTHER_NAME = """
import numba.core.codegen
del numba.core.codegen.CodeLibrary
"""
ALONE = "from plant.compiled import workshop; workshop.MOST_HELPERS = 0\n"
RUN = "import json, mpcrail; print(json.dumps(mpcrail.run('zhou-1').summary['trains'][0]))"


@pytest.mark.parametrize("change", [ANOTHER_FIELD, ANOTHER_NAME], ids=["field", "name"])
def test_a_change_is_noticed_and_the_cache_still_serves(toy, change):
    assert toy.run(ALONE + change) == toy.ANSWERS
    assert "so compiling takes longer" in toy.said
    assert (toy.run(), toy.compiled) == (toy.ANSWERS, False)


def test_this_numba_takes_the_quick_way(toy):
    assert toy.run(ALONE) == toy.ANSWERS
    assert toy.compiled and "takes longer" not in toy.said


def test_a_closed_loop_on_plain_numba(request):
    settings = os.environ | {"NUMBA_CACHE_DIR": str(request.config.cache.mkdir("plain-numba"))}
    command = [sys.executable, "-c", ALONE + ANOTHER_FIELD + RUN]
    found = json.loads(subprocess.check_output(command, env=settings))
    assert found == pytest.approx(mpcrail.run("zhou-1").summary["trains"][0], abs=1e-6)


def test_an_index_out_of_bounds_is_an_error_through_a_link_too(toy):
    done = toy.start(row=4, NUMBA_BOUNDSCHECK="1")
    assert "RuntimeError: toy:outer failed in compiled code" in done.stderr
    assert toy.run(NUMBA_BOUNDSCHECK="1") == toy.ANSWERS


def test_plain_python_needs_no_numba_and_shows_the_line(toy):
    assert (toy.run(NUMBA_DISABLE_JIT="1"), toy.compiled, toy.files()) == (
        toy.ANSWERS,
        False,
        set(),
    )
    assert "scaled(job.samples[row])" in toy.start(row=4, NUMBA_DISABLE_JIT="1").stderr
