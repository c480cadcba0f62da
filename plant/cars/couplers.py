"""Integrates the cars and their couplers through one cycle, by symplectic Euler."""

from plant.cars.consist import Consist
from plant.compiled import rule


@rule
def _springs(consist: Consist) -> None:
    """A spring and a damper. With slack, they act only in contact, and never stick."""
    travel, speed, force, slack = consist.travel, consist.speed, consist.force, consist.slack
    stiffness, damping = consist.coupling.stiffness, consist.coupling.damping
    for joint in range(1, len(speed)):
        stretch, rate = travel[joint - 1] - travel[joint], speed[joint - 1] - speed[joint]
        beyond = stretch - min(max(stretch, -slack[joint]), slack[joint])
        pull = stiffness * beyond + damping * rate
        force[joint] = pull if slack[joint] == 0.0 or pull * beyond > 0.0 else 0.0


@rule
def _gears(consist: Consist, step: float) -> None:
    """A friction draft gear sticks between its two curves, and slides along them."""
    travel, speed, force, slack = consist.travel, consist.speed, consist.force, consist.slack
    loading, unloading, coupling = consist.loading, consist.unloading, consist.coupling
    sticking, cells_per_m, last = coupling.stiffness * step, coupling.cells_per_m, len(loading) - 2
    for joint in range(1, len(speed)):
        stretch = travel[joint - 1] - travel[joint]
        cells = max(abs(stretch) - slack[joint], 0.0) * cells_per_m
        cell = min(int(cells), last)
        most = loading[cell] + (cells - cell) * (loading[cell + 1] - loading[cell])
        least = unloading[cell] + (cells - cell) * (unloading[cell + 1] - unloading[cell])
        low, high = (least, most) if stretch > 0.0 else (-most, -least)
        force[joint] = min(
            max(force[joint] + sticking * (speed[joint - 1] - speed[joint]), low), high
        )


@rule
def integrate(consist: Consist, cycle: float) -> None:
    """Like a rigid train, no car rolls back."""
    speed, travel, push, agility = consist.speed, consist.travel, consist.push, consist.agility
    force, highest, lowest = consist.force, consist.highest, consist.lowest
    step = cycle / consist.coupling.steps
    for _ in range(consist.coupling.steps):
        if consist.coupling.cells_per_m > 0.0:
            _gears(consist, step)
        else:
            _springs(consist)
        for car in range(len(speed)):
            speed[car] = max(
                0.0, speed[car] + agility[car] * (push[car] + force[car] - force[car + 1])
            )
            travel[car] += speed[car] * step
        for joint in range(len(speed)):
            highest[joint] = max(highest[joint], force[joint])
            lowest[joint] = min(lowest[joint], force[joint])
