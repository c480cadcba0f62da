"""Under a Numba whose internals have changed, mpcrail compiles more slowly and is as right."""

import json
import os
import subprocess
import sys

import pytest

import mpcrail

# Each leaves Numba itself working.
ANOTHER_ARGUMENT = """
from numba.core.codegen import CPUCodeLibrary as Library
optimise = Library._optimize_final_module
Library._optimize_final_module = lambda self, level=3: optimise(self)
"""
ANOTHER_FIELD = """
from numba.core import compiler
define = compiler.Compiler.define_pipelines
compiler.Compiler.define_pipelines = lambda self: define(self) * 2
"""
CURVES = "mpcrail.curves('platoon', 160).summary"
RUN = "mpcrail.run('suite-mismatch').summary['trains'][0]"


def under(change, expression, cache):
    program = f"{change}\nimport json, mpcrail\nprint(json.dumps({expression}))"
    environment = os.environ | {"NUMBA_CACHE_DIR": str(cache)}
    done = subprocess.run(
        [sys.executable, "-c", program], env=environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout), done.stderr


def test_a_closed_loop_on_plain_numba(request):
    found, said = under(ANOTHER_ARGUMENT, RUN, request.config.cache.mkdir("plain-numba"))
    assert "so compiling takes longer" in said
    own = mpcrail.run("suite-mismatch").summary["trains"][0]
    assert found == pytest.approx(own, abs=1e-3)  # 1,200 noisy steps amplify the rounding


@pytest.mark.parametrize(
    "change", ["", ANOTHER_ARGUMENT, ANOTHER_FIELD], ids=["none", "import", "trial"]
)
def test_a_change_is_noticed_and_the_cache_still_serves(change, tmp_path):
    (first, said), (second, again) = (under(change, CURVES, tmp_path) for _ in range(2))
    assert first == second == pytest.approx(mpcrail.curves("platoon", 160).summary)
    assert ("so compiling takes longer" in said) == bool(change)
    assert "later runs start from the cache" in said and "later runs" not in again
