"""A train's cars and joints, as compiled code has them. Joint `n` is behind car `n`, from 1."""

from plant.compiled import Bundle, Floats, Record, Table
from plant.physics.conditions import Interval
from plant.train.state import RowSpan


class Car(Record):
    length: float
    behind: float  # its middle, behind the head
    mass: float  # these five are shares of the train's
    davis_a: float
    davis_b: float
    davis_c: float
    brake: float
    motors: float  # its share of the electric brake, and of the traction unless it has its own:
    max_force: float
    max_power: float
    delay: float  # cycles by which its motors follow
    orders: RowSpan  # their last commands, as a ring
    applies: float  # cycles until an application of the air brake reaches it,
    releases: float  # and a release
    given: float  # by a controller that commands each car
    # In the present cycle
    load: float  # what it needs to keep up with the train
    motor: float  # traction, or the electric brake if negative
    even: float  # that, were it shared in proportion
    friction: float  # of its air brake
    air: float  # its share of the train's friction
    applied: float  # motors and brakes together
    began: float  # its travel at the cycle's start
    # The sharing's working space
    least: float
    most: float
    share: float
    reach_low: float
    reach_high: float


class Peak(Record):
    force: float
    joint: int
    time: float
    position: float  # of the joint


class Coupling(Record):
    """What holds for all joints of a train, and its counters."""

    stiffness: float  # of a spring; of a draft gear between its two curves
    damping: float
    cells_per_m: float  # of a gear's tables; 0 for a spring
    steps: int  # of integration, in a cycle
    limit: float
    overloaded: bool
    low_forces: bool
    tolerated: float  # below this, no energy is spent on lowering a force
    gentle_braking: float  # the electric braking that causes that much
    piped: bool  # it has an air brake
    fill_lag: float
    release_lag: float
    blending: float  # cycles by which the electric brake then waits,
    electric: float  # and its force
    electric_limit: float  # as far as the electric brake has caught up with it
    commanded: bool  # each car has been `given` its force, for this step
    cut_off: bool  # by an emergency brake: no car pulls
    tripped: bool  # ATP's emergency brake has built up on every car
    cycles: int
    origin: float  # the head's position, less the first car's travel
    tension: Peak
    compression: Peak
    rows: int  # of the history that are in use, the last one in part
    stride: int  # cycles in each


class Consist(Bundle):
    coupling: Coupling
    cars: Table[Car]
    grades: Table[Interval]  # at a point
    # By car
    speed: Floats
    travel: Floats
    push: Floats  # all forces but the couplers'
    agility: Floats  # speed gained in a step, for each newton
    # By joint, with a free one at each end
    force: Floats  # tension is positive
    slack: Floats  # to each side
    highest: Floats
    lowest: Floats
    loading: Floats  # a gear's force at each cell of deflection
    unloading: Floats
    orders: Floats
    pipe: Floats  # the last demands on the air brake, as a ring
    history: Floats  # rows of the joints' forces: in each, the one furthest from 0
