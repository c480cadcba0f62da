"""How long a whole process takes, with an empty and with a full cache of compiled code.

python experiments/bench_startup.py
"""

import os
import subprocess
import sys
from tempfile import TemporaryDirectory
from time import perf_counter

with TemporaryDirectory() as folder:
    run = ["run", "regional", "--out", f"{folder}/out"]
    for name, arguments, repeats in (
        ("cold cache, with plots", run, 1),
        ("warm, with plots", run, 5),
        ("warm, summary only", run[:2], 5),
        ("--help", ["--help"], 5),
    ):
        times = []
        for _ in range(repeats):
            started = perf_counter()
            environment = os.environ | {"NUMBA_CACHE_DIR": f"{folder}/cache"}
            subprocess.run(
                [sys.executable, "-m", "mpcrail", *arguments],
                env=environment,
                check=True,
                capture_output=True,
            )
            times.append(perf_counter() - started)
        print(f"| {name} | {sorted(times)[repeats // 2]:.2f} s |")
