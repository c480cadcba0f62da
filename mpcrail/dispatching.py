"""The `timetable` policy: trains keep the order that they have when nothing disturbs them."""

from dataclasses import replace
from math import inf

from mpcrail.assembly import Assembly
from plant.simulator import Simulator


def undisturbed_run(assembly: Assembly) -> Simulator:
    """Run the timetable time-optimally, without its delays and faults."""
    services = [
        replace(
            service,
            controlled=False,
            depart=service.depart - train.delay_s,
            calls=tuple(replace(call, delay=0.0) for call in service.calls),
            fail_time=inf,
            fitting=service.fitting and replace(service.fitting, mishaps=()),
        )
        for service, train in zip(assembly.services, assembly.scenario.trains, strict=True)
    ]
    plan = Simulator(services, assembly.holds, assembly.settings(0))
    plan.finish()
    return plan
