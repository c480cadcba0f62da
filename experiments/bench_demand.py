"""What metering adds to the simulation's time, and what load shifting gains on `heavy-haul`.

python experiments/bench_demand.py
"""

from statistics import median
from time import perf_counter

import mpcrail

keys = mpcrail.example("heavy-haul").model_dump() | {"step_s": 1}
cases = [mpcrail.Scenario(**keys | {"supply": supply}) for supply in (None, keys["supply"])]
times = [
    [mpcrail.run(case, trajectory=False).summary["timing"]["simulate_s"] for case in cases]
    for _ in range(20)
]
plain, metered = map(median, zip(*times, strict=True))
print(
    f"simulate_s: {plain:.4f} s plain and {metered:.4f} s metered, {metered / plain - 1:.0%} more"
)

started = perf_counter()
found = mpcrail.shift_load("heavy-haul").summary
for name, figures in (("before", found["before"]), ("after", found)):
    print(
        f"{name}: peak {figures['peak_kw']:.0f} kW, load factor {figures['load_factor']:.3f},"
        f" {figures['total_kwh']:.0f} kWh"
    )
latest = max(change["later_s"] for change in found["changes"])
print(
    f"{len(found['changes'])} trains changed, at most {latest:.0f} s later, in"
    f" {perf_counter() - started:.0f} s"
)
