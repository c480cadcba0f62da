"""A kernel is compiled again only if an edit reaches it, and no cache can stop a run."""

import pytest

from plant.compiled import shipping
from plant.compiled.fingerprint import _facts
from plant.compiled.registry import KERNELS
from plant.compiled.workshop import cores


def test_a_second_run_compiles_nothing_and_does_not_import_numba(toy):
    assert toy.run() == toy.ANSWERS
    assert toy.said.count("later runs start from the cache") == 1
    assert (toy.run(), toy.compiled, toy.said) == (toy.ANSWERS, False, "")


@pytest.mark.parametrize(
    ("old", "new", "compiled", "value"),
    [
        ("    return GAIN", "    # A comment.\n\n    return GAIN", set(), 6.0),
        ("Scale a value.", "Scale it.", set(), 6.0),
        ("GAIN = 2.0", "GAIN = 3.0", {"inner"}, 9.0),
        ("GAIN * value", "GAIN + value", {"inner"}, 5.0),
        ("    value: float\n", "    other: int\n    value: float\n", {"inner", "outer"}, 6.0),
    ],
    ids=["comment", "docstring", "constant", "rule", "field"],
)
def test_an_edit_compiles_the_kernels_that_reach_it(toy, old, new, compiled, value):
    toy.run()
    before = toy.files()
    toy.edit(old, new)
    assert toy.run()[2] == value
    assert {
        file.name.split("-")[0].removeprefix("toy.") for file in toy.files() - before
    } == compiled


def test_only_one_small_kernel_reaches_the_estimator():
    shipping.import_kernels()
    reaching = [name for name, function in KERNELS.items() if "estimate_state" in _facts(function)]
    assert reaching == ["planners.mpc.ato:observe"]


def test_a_damaged_cache_is_mended(toy):
    toy.run()
    emptied, cut, flipped = sorted(toy.files())
    emptied.write_bytes(b"")
    cut.write_bytes(cut.read_bytes()[:-100])
    flipped.write_bytes(flipped.read_bytes().replace(b"\x48", b"\x49"))
    assert toy.run() == toy.ANSWERS
    assert (toy.run(), toy.compiled) == (toy.ANSWERS, False)


def test_with_nowhere_to_write_it_runs_and_says_so(toy):
    toy.cache.write_text("This is a file, so no folder can be made here, even by root.")
    assert toy.run() == toy.ANSWERS
    assert toy.said.count("the cache cannot be written") == 1


@pytest.mark.skipif(cores() < 2, reason="a helper needs a second core")
def test_a_helper_compiles_the_other_kernels_meanwhile(toy):
    patient = """
import os, toy
from plant.compiled import workshop
toy.apart(0.0)
workshop._WORKSHOPS[os.getpid()].wait()
workshop.compiled = None
"""
    assert toy.run(patient) == toy.ANSWERS


def test_a_helper_that_dies_stops_nothing(toy):
    dying = """
from plant.compiled import workshop
workshop.HELPER = (
    "import sys, pathlib; from plant.compiled.workshop import claim;"
    "[claim(pathlib.Path(sys.argv[1]), name) for name in sys.argv[2:]]"
)
"""
    assert toy.run(dying) == toy.ANSWERS
