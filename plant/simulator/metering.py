"""Meters the energy that the feeding sections give, window by window (Taskin, section 8.3).

Within a step, what one train regenerates goes to the others in its section. The rest is burnt, or
fed back. Each window's totals go to the event log, so nothing else is stored.
"""

from plant.compiled import Bundle, Record, Table, hot_rule, rule
from plant.train.state import NOBODY, Index, Kind, Log, Train


class Meter(Record):
    window_steps: int
    window: int  # the one being filled
    feed_back: bool


class Substation(Record):
    drawn: float  # in this step
    offered: float
    own: float  # of both, what the same trains drew and offered at different moments of the step
    supplied: float  # in this window
    burnt: float


class Feed(Record):
    """A feeding section as one train meets it."""

    end: float
    section: Index


class Account(Record):
    feed: Index  # where the train's head is
    energy: float  # taken there in this window


class Supply(Bundle):
    meter: Meter
    substations: Table[Substation]
    feeds: Table[Feed]
    accounts: Table[Account]


@rule
def _book(supply: Supply, log: Log, kind: Kind, train: int, section: int, energy: float) -> None:
    if energy != 0.0:
        event = log.events[log.clock.events]
        event.kind, event.train, event.section, event.energy = kind, train, section, energy
        event.time = supply.meter.window * supply.meter.window_steps * log.clock.step
        log.clock.events += 1


@rule
def _settle(supply: Supply, number: int, log: Log) -> None:
    account = supply.accounts[number]
    if account.energy != 0.0:
        section = supply.feeds[account.feed].section + 0
        _book(supply, log, Kind.ENERGY, number, section, account.energy)
        account.energy = 0.0


@hot_rule
def meter(
    supply: Supply, number: int, train: Train, energy: float, auxiliary: float, log: Log
) -> None:
    """Charge a step's net energy to the section that the head was in halfway through it."""
    totals = train.totals
    account = supply.accounts[number]
    while (train.motion.position + train.motion.last_position) / 2 > supply.feeds[account.feed].end:
        _settle(supply, number, log)
        account.feed += 1
    account.energy += energy
    substation = supply.substations[supply.feeds[account.feed].section]
    substation.drawn += energy + totals.regenerated
    if totals.regenerated > 0.0:
        substation.offered += totals.regenerated
        substation.own += min(totals.regenerated, max(0.0, energy + totals.regenerated - auxiliary))


@hot_rule
def balance(supply: Supply) -> None:
    for substation in supply.substations:
        used = min(substation.drawn, substation.offered) - substation.own
        burnt = 0.0 if supply.meter.feed_back else substation.offered - used
        substation.supplied += substation.drawn - substation.offered + burnt
        substation.burnt += burnt
        substation.drawn = substation.offered = substation.own = 0.0


@hot_rule
def close_window(supply: Supply, window: int, log: Log) -> None:
    """Begin `window`, unless it is the one being filled."""
    if window == supply.meter.window:
        return
    for number in range(len(supply.accounts)):
        _settle(supply, number, log)
    for section in range(len(supply.substations)):
        substation = supply.substations[section]
        _book(supply, log, Kind.SUPPLY, NOBODY, section, substation.supplied)
        _book(supply, log, Kind.BURNT, NOBODY, section, substation.burnt)
        substation.supplied = substation.burnt = 0.0
    supply.meter.window = window
