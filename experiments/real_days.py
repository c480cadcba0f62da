"""A weekday's energy and punctuality under three drivers: python real_days.py FEED...

Each FEED is a GTFS zip or folder. Its busiest day is imported as it is.
"""

import sys

import mpcrail

print("| Feed | Trains | Controller | MWh | Within 3 min | Worst delay, s | Simulated in, s |")
print("|---|---|---|---|---|---|---|")
mpcrail.run("suite-following", controller="eco")  # compiles
for feed in sys.argv[1:]:
    scenario = mpcrail.import_scenario(feed).scenario
    for controller in ("time-optimal", "mpc", "eco"):
        result = mpcrail.run(scenario, controller=controller, baseline=False, trajectory=False)
        trains, seconds = result.trains, result.summary["timing"]["simulate_s"]
        print(
            f"| {feed.rstrip('/').rpartition('/')[2]} | {len(trains)} |"
            f" `{controller}`{'' if result.ok else ', unsound'}"
            f" | {trains['energy_kwh'].sum() / 1e3:.1f} | {result.punctuality():.1%}"
            f" | {trains['delay_s'].max():.0f} | {seconds:.1f} |",
            flush=True,
        )
