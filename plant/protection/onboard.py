"""A train's equipment as compiled code has it, and the authority that its radio brings."""

from plant.cars.consist import Consist
from plant.compiled import Bundle, Bundles, Link, Record, Table, rule
from plant.physics.air import Wind
from plant.physics.dynamics import Stock
from plant.protection.etcs import Etcs
from plant.protection.guard import Guard
from plant.train.actuator import Actuator
from plant.train.controls import Handle
from plant.train.faults import FaultKind, lost
from plant.train.journey import Line
from plant.train.sensors import Sensors, transmit
from plant.train.state import INSTANT, Brake, Index, Kind, Log, RowSpan, Train, log_event, rows


class Onboard(Record):
    actuator: Actuator
    sensors: Sensors
    handle: Handle
    side: float  # these two are the changeover's `Side`
    idle: float
    guard: Guard
    etcs: Etcs
    protected: bool  # by ATP
    disclosed: bool  # whether ATP knows of the position's error bound
    ground: RowSpan  # rows of the line's intervals
    gradients: RowSpan
    overlap: float  # from the end of authority to the supervised location
    end_leeway: float  # by which it may pass its run's end, where the line is clear
    setback: float  # by which the controller is told of a shorter authority
    contact: float  # s without a message, after which it is braked
    holding_time: float  # s in which basic ATP brings the speed back to a limit
    # The commands of ETCS
    brake: Index
    ordered: float  # when the emergency brake was
    service_due: bool  # to an SBI
    emergency_due: bool  # to an EBI
    traction_cut: bool


class OnboardTables(Bundle):
    units: Table[Onboard]
    stocks: Table[Stock]
    wind: Wind
    command_in_cycles: Link  # if any train is sampled
    consists: Bundles[Consist]  # by train, for those of cars
    carry: Link  # and what moves those


@rule
def receive(onboard: Onboard, number: int, train: Train, line: Line, log: Log) -> None:
    """Replace a new authority by the last one that the radio has brought.

    A train that has heard nothing for too long is braked, until it hears again (T_NVCONTACT).
    """
    authority, fresh, clock = train.authority, train.authority.end, log.clock
    faults = line.faults[rows(train.rating.faults)]
    silent = lost(faults, FaultKind.RADIO_OUTAGE, clock.time) > 0.0
    authority.end = transmit(onboard.sensors, fresh, silent)
    out_of_contact = onboard.sensors.missed * clock.step >= onboard.contact - INSTANT
    if out_of_contact and not train.control.out_of_contact:
        train.totals.interventions += 1
        log_event(log, Kind.ATP_INTERVENTION, clock.time, number, train).brake = Brake.SERVICE
    train.control.out_of_contact = out_of_contact
    stale = out_of_contact or authority.end < min(fresh, train.journey.end)
    authority.timer_runs |= stale and train.motion.speed == 0.0
