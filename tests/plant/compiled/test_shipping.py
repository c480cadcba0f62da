"""A wheel carries its kernels. They are used only where they fit the source and the machine."""

import json
import os
import shutil
import subprocess
import sys
import zipfile

import pytest
from helpers import ROOT

import mpcrail
from plant.compiled import store

SOURCE = ("mpcrail", "planners", "plant")
BUILD_FILES = ("pyproject.toml", "setup.py", "build_backend.py", "README.md")
EVERY_EXAMPLE = """
import json, sys, mpcrail, plant
runs = [name for name in mpcrail.examples() if name not in sys.argv]
found = {name: mpcrail.run(name).summary["trains"] for name in runs}
print(json.dumps([found, "numba" in sys.modules, plant.__file__]))
"""
SHIPPED = "from plant.compiled import store; print(len(store.shipped()))"


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    """The build takes what it can from this checkout's cache."""
    source, site, cache = (tmp_path_factory.mktemp(name) for name in ("source", "site", "cache"))
    for package in SOURCE:
        shutil.copytree(ROOT / package, source / package, ignore=lambda *_: ["__pycache__"])
    for name in BUILD_FILES:
        shutil.copy(ROOT / name, source)
    for folder in filter(os.path.isdir, store.caches()):
        shutil.copytree(folder, cache / "mpcrail", dirs_exist_ok=True)
    build = "import build_backend; build_backend.build_wheel('dist')"
    python(source, build, NUMBA_CACHE_DIR=str(cache))
    (wheel,) = (source / "dist").iterdir()
    assert not wheel.name.endswith("any.whl")
    zipfile.ZipFile(wheel).extractall(site)
    return site


def python(folder, program, *arguments, **settings):
    usual = {key: value for key, value in os.environ.items() if not key.startswith("NUMBA_")}
    command = [sys.executable, "-c", program, *arguments]
    done = subprocess.run(command, cwd=folder, env=usual | settings, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_the_wheel(installed, tmp_path):
    empty = {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    studies = ("coupling-risk", "margin-study", "metro-stops")
    found, compiled, home = json.loads(python(installed, EVERY_EXAMPLE, *studies, **empty))
    assert home.startswith(str(installed)) and len(found) > 20
    assert not compiled and not (tmp_path / "cache").exists()
    assert found == {name: mpcrail.run(name).summary["trains"] for name in found}

    other_machine = "from plant.compiled import machine; machine.MODERN_X86_FEATURES = ['none']\n"
    if "x86-64-v3" in (installed / "plant/compiled/shipped/index.json").read_text():
        assert python(installed, other_machine + SHIPPED) == "0\n"

    physics = installed / "plant/physics/braking.py"
    physics.write_text(physics.read_text().replace("\nCRAWL = 0.5", "\nCRAWL = 0.6"))
    assert python(installed, SHIPPED) == "0\n"
    python(installed, "import mpcrail; mpcrail.curves('platoon', 160)", **empty)
    assert not (tmp_path / "cache").exists()  # its kernel does not reach the edit
