"""The `timetable` policy: trains keep the order that they have when nothing disturbs them."""

import logging
from dataclasses import replace

from mpcrail.assembly.assembly import Assembly
from plant.simulator.inputs import Service
from plant.simulator.simulator import Simulator
from plant.train.state import Status


def undisturbed(service: Service) -> Service:
    """Driven time-optimally, without its faults and its delays at stops."""
    return replace(
        service,
        controlled=False,
        calls=tuple(replace(call, delay=0.0) for call in service.calls),
        faults=(),
    )


def undisturbed_run(assembly: Assembly) -> Simulator | None:
    """Run the timetable time-optimally, without its delays and faults."""
    services = [
        replace(undisturbed(service), depart=each.depart, turnaround=each.train.turnaround_s)
        for service, each in zip(assembly.services, assembly.itineraries, strict=True)
    ]
    plan = Simulator(services, assembly.holds, assembly.settings(0))
    plan.finish()
    if Status.DEADLOCKED not in plan.statuses():
        return plan
    logging.getLogger("mpcrail").warning("the timetable itself deadlocks, so first-come is used")
    return None
