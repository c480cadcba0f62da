"""A small convex QP within bounds, by a primal active-set method."""

from math import sqrt
from typing import Annotated

from planners.mpc.problem import MAX_STAGES
from plant.compiled import Floats, Ints, Record, rule

AT_BOUND = 1e-10


class BoxQp(Record):
    """The least of step' hessian step / 2 + gradient' step. The bounds hold zero between them."""

    hessian: Annotated[Floats, (float, (MAX_STAGES, MAX_STAGES))]  # its lower triangle
    gradient: Annotated[Floats, (float, MAX_STAGES)]
    low: Annotated[Floats, (float, MAX_STAGES)]
    high: Annotated[Floats, (float, MAX_STAGES)]
    step: Annotated[Floats, (float, MAX_STAGES)]
    slope: Annotated[Floats, (float, MAX_STAGES)]  # the gradient at `step`
    side: Annotated[Ints, (int, MAX_STAGES)]  # -1 or 1 for an unknown that is held at a bound
    free: Annotated[Ints, (int, MAX_STAGES)]  # the others
    factor: Annotated[
        Floats, (float, (MAX_STAGES, MAX_STAGES))
    ]  # Cholesky's, the diagonal inverted
    direction: Annotated[Floats, (float, MAX_STAGES)]
    spare: Annotated[Floats, (float, (3, MAX_STAGES))]  # room for the caller


@rule
def _newton(qp: BoxQp, count: int) -> int:
    """The direction of the free unknowns, and their number."""
    size, factor, direction = 0, qp.factor, qp.direction
    for i in range(count):
        if qp.side[i] != 0:
            continue
        qp.free[size], pivot, value = i, qp.hessian[i, i], -qp.slope[i]
        for j in range(size):
            entry = qp.hessian[i, qp.free[j]]
            for k in range(j):
                entry -= factor[size, k] * factor[j, k]
            factor[size, j] = entry = entry * factor[j, j]
            pivot, value = pivot - entry**2, value - entry * direction[j]
        factor[size, size] = 1.0 / sqrt(max(pivot, 1e-14 * qp.hessian[i, i]))
        direction[size], size = value * factor[size, size], size + 1
    for i in range(size - 1, -1, -1):
        direction[i] *= factor[i, i]
        for j in range(i):
            direction[j] -= factor[i, j] * direction[i]
    return size


@rule
def minimise(qp: BoxQp, count: int) -> float:
    """Leave the best step, and give the fall in cost."""
    for i in range(count):
        qp.step[i], qp.slope[i] = 0.0, qp.gradient[i]
        qp.side[i] = -1 if qp.low[i] > -AT_BOUND else 1 if qp.high[i] < AT_BOUND else 0
    for _ in range(10 * count):
        size, share, blocking = _newton(qp, count), 1.0, -1
        for j in range(size):
            i, direction = qp.free[j], qp.direction[j]
            room = (qp.high[i] if direction > 0.0 else qp.low[i]) - qp.step[i]
            if abs(room) < share * abs(direction):
                share, blocking = max(0.0, room / direction), j
        for j in range(size):
            i, change = qp.free[j], share * qp.direction[j]
            qp.step[i] += change
            for other in range(count):
                qp.slope[other] += qp.hessian[max(i, other), min(i, other)] * change
        if blocking >= 0:
            qp.side[qp.free[blocking]] = 1 if qp.direction[blocking] > 0.0 else -1
            continue
        most, released = 1e-18, -1
        for i in range(count):
            if qp.side[i] * qp.slope[i] > 0.0 and qp.high[i] - qp.low[i] > AT_BOUND:
                worth = qp.slope[i] ** 2 / qp.hessian[i, i]
                most, released = (worth, i) if worth > most else (most, released)
        if released < 0:
            break
        qp.side[released] = 0
    fall = 0.0
    for i in range(count):
        fall -= qp.step[i] * (qp.gradient[i] + qp.slope[i]) / 2
    return fall
