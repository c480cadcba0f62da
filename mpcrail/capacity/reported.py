"""What the trackside learns of a train that runs alone, and when."""

from math import inf
from typing import NamedTuple

import numpy as np

from plant.compiled import Floats, table
from plant.protection.fitting import fit_sensors
from plant.simulator.inputs import Service
from plant.train.sensors import Sensors


class Run(NamedTuple):
    """These are the times of a run, with a position and a speed for each."""

    time: Floats
    position: Floats
    speed: Floats


def sensors_of(service: Service, step: float) -> Sensors:
    """Give the very errors and delays that the service has in the simulator."""
    sensors = table(Sensors, 1, balise_spacing=inf)[0]
    if service.equipment:
        fit_sensors(sensors, service.equipment, step)
    return sensors


def reports_of(service: Service, run: Run, period: float, step: float) -> Run:
    """Give when each report arrives, with the safe place of the head and the speed in it."""
    sensors, equipment = sensors_of(service, step), service.equipment
    due = np.arange(0.0, run.time[-1] + step, max(period, step))
    sent = np.ceil(due / step - 1e-9) * step
    heads, speeds = (np.interp(sent, run.time, values) for values in run[1:])
    goals = np.array([*(call.position for call in service.calls), service.end])
    to_stop = abs(heads[:, np.newaxis] - goals).min(axis=1)
    since = np.minimum(heads % sensors.balise_spacing, to_stop)
    if equipment:
        heads += (sensors.drift - sensors.odometry * equipment.disclosed) * since
        heads -= 2.0 * equipment.formation.surge(service.stock[0]) if equipment.formation else 0.0
    heads[0] = service.start  # the trackside has placed it there
    return Run(sent + sensors.radio_steps * step, heads, speeds)
