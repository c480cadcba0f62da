"""Makes trains take the line in the order of a finished run, which is known to lock nobody in."""

import numpy as np

from plant.compiled import Ints, spans
from plant.signalling.interlocking import Interlocking
from plant.simulator.forming import NEVER_MADE


def _needs(plan: Interlocking) -> tuple[Ints, Ints]:
    """Pair each claim that was made with its section, and with those of the overlap beyond it."""
    made = np.flatnonzero(plan.claims["turn"] > NEVER_MADE)
    rows, blocks = plan.claims["block"][made], plan.blocks
    claims, sections = [made], [blocks["section"][rows]]
    lasts = plan.reservations["route"]["last"][plan.claims["train"][made]]
    far, reaching = blocks["end"][rows] + plan.scheme.overlap, blocks["to_signal"][rows] == 1
    while plan.scheme.overlap > 0.0 and reaching.any():
        rows = rows + 1
        reaching &= rows < lasts
        reaching[reaching] = blocks["start"][rows[reaching]] < far[reaching]
        claims.append(made[reaching])
        sections.append(blocks["section"][rows[reaching]])
    return np.concatenate(claims), np.concatenate(sections)


def keep_order(signals: Interlocking, plan: Interlocking) -> None:
    """Make each claim wait for the one that came before it on each section and crossing."""
    claims, sections = _needs(plan)
    first, last = plan.sections["first_lock"], plan.sections["last_lock"]
    groups = np.arange(len(plan.crossings))  # crossings that share a section keep one order
    for section in np.flatnonzero(last - first > 1):
        shared = groups[plan.locks[first[section] : last[section]]]
        groups[np.isin(groups, shared)] = shared[0]
    crossed = last[sections] > first[sections]
    keys = np.r_[sections, len(first) + groups[plan.locks[first[sections[crossed]]]]]
    claims = np.r_[claims, claims[crossed]]
    order = np.lexsort((plan.claims["turn"][claims], keys))
    follows = np.diff(keys[order]) == 0
    later, earlier = claims[order][1:][follows], claims[order][:-1][follows]
    signals.earlier = earlier[np.argsort(later, kind="stable")]
    after, counts = signals.claims["after"], np.bincount(later, minlength=len(signals.claims))
    after["first"], after["last"] = spans(counts.tolist())
    signals.claims["train"][: len(plan.claims)] = plan.claims["train"]  # a plan has no splits
    signals.scheme.ordered = True
