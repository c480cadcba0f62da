"""Everything that the simulator's step reads and writes."""

from plant.compiled import Bundle, Floats, Ints, Link, Table
from plant.monitor.presence import Monitor
from plant.physics.dynamics import Stock
from plant.protection.onboard import OnboardTables
from plant.protection.reporting import Uplinks
from plant.signalling.ahead import Ahead
from plant.signalling.interlocking import Interlocking
from plant.signalling.rules import Rules
from plant.simulator.metering import Supply
from plant.train.journey import (
    Line,
)
from plant.train.sensors import Observed
from plant.train.state import Log, Sample, Train


class Queues(Bundle):
    """Trains by number. The clock counts how much of each list is in use."""

    queue: Ints  # all, in order of departure
    waiting: Ints
    active: Ints
    asking: Ints  # room for a list that lasts one part of a step
    observed: Ints
    observations: Table[Observed]  # one for each observed train
    aheads: Table[Ahead]
    commands: Floats  # and its force


class World(Bundle):
    trains: Table[Train]
    stocks: Table[Stock]
    line: Line
    signals: Interlocking
    rules: Rules
    onboards: OnboardTables
    supply: Supply
    monitor: Monitor
    log: Log
    queues: Queues
    samples: Table[Sample]
    uplinks: Uplinks
    report: Link  # if the trackside has only reports
    split: Link  # if any train is to split
