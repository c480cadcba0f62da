"""Setuptools' build backend, which also asks for what compiling the kernels takes.

Only a wheel needs that, so an editable install does not wait for it.
"""

from typing import Any

from setuptools import build_meta
from setuptools.build_meta import *  # noqa: F403

# Numba translates the kernels. The modules that hold them import the rest.
FOR_THE_KERNELS = ["gymnasium>=1.1", "numba>=0.62", "numpy>=2.0", "pydantic>=2.7"]


def get_requires_for_build_wheel(config_settings: Any = None) -> list[str]:
    return [*build_meta.get_requires_for_build_wheel(config_settings), *FOR_THE_KERNELS]
