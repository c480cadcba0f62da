"""Builds the kernels into a wheel. Everything else is in pyproject.toml."""

import os
import shutil
import subprocess
import sys
import sysconfig

from setuptools import setup
from setuptools.command.build_py import build_py

DEBUGGING_SWITCHES = ("NUMBA_BOUNDSCHECK", "NUMBA_DISABLE_JIT")


class BuildWithKernels(build_py):
    """An editable install gets no kernels, since its source is about to change."""

    def run(self) -> None:
        if not self.editable_mode:  # an earlier build may have left modules that are now gone
            shutil.rmtree(self.build_lib, ignore_errors=True)
        super().run()
        if not self.editable_mode:
            settings = {k: v for k, v in os.environ.items() if k not in DEBUGGING_SWITCHES}
            subprocess.run(
                [sys.executable, "-m", "plant.compiled.shipping"],
                cwd=self.build_lib,
                env=settings | {"PYTHONDONTWRITEBYTECODE": "1"},
                check=True,
            )


setup(
    cmdclass={"build_py": BuildWithKernels},
    options={"bdist_wheel": {"plat_name": sysconfig.get_platform()}},
)
