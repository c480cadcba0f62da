"""The search for the layout with the least weighted sum of headways, and a bound on it.

Feenstra branches on every signal, and bounds by linear programmes that he leaves untested. Here
`layouts` bounds all the signals at once. Best-first branching is needed only for the few
whose place changes the speed profile: over a window for such a signal, a leader is no quicker than
with the braking ordered last, and a follower no slower than with it ordered first.
"""

import heapq
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from math import inf, isfinite
from time import monotonic

import numpy as np

from mpcrail.capacity.blocking import Passage
from mpcrail.capacity.design import RULES, Design, design_track, with_signals
from mpcrail.capacity.gaps import blocking_times
from mpcrail.capacity.headways import Headways
from mpcrail.capacity.layouts import Layouts, extend
from mpcrail.errors import InputError
from mpcrail.scenario.operations import SignalDesign
from mpcrail.scenario.scenario import Scenario
from plant.compiled import Floats

FIRST_CHOICES = 14  # places for the next signal, on the coarsest grid
FINEST = 0.5  # m
MOST_BYTES = 1e9
EQUAL = 1e-6  # s
Runs = dict[int, Passage]


class OutOfTimeError(Exception):
    pass


@dataclass(order=True)
class _Node:
    bound: float
    spacing: float
    windows: list[tuple[float, float]] = field(compare=False)
    window_slack: float = field(
        default=0.0, compare=False
    )  # what the windows alone may cost the bound


class Search:
    def __init__(self, scenario: Scenario, time_limit: float) -> None:
        self.scenario = scenario
        self.rules = scenario.signal_design
        self.track = design_track(scenario)
        self.deadline, self.cost, self.reached = monotonic() + time_limit, inf, 0.0
        self.best: list[float] | None = None
        self._pressed: list[int] = []
        self._hurried = False  # the first layout and bound are found whatever the time
        for start, _ in self.rules.required_m:
            if start >= scenario.tracks[self.track].length_m:
                raise InputError(f"signal_design.required_m: {start:g} m is off the track; move it")
        plain = Headways(with_signals(scenario, self.track, []))
        numbers = {train.id: number for number, train in enumerate(scenario.trains)}
        given = {(numbers[w.leader], numbers[w.follower]): w.weight for w in self.rules.weights}
        self.weights = {
            p: w
            for p, w in (dict.fromkeys(plain.listed, 1.0) | given).items()
            if w and plain.between(*p)
        }
        if not self.weights or not isfinite(self.total(plain)):
            raise InputError(
                "signal_design: no weighted pair of trains can follow each other; add one, or"
                " let them leave at their ends"
            )
        kinds: dict[tuple[int, int], float] = {}
        for (leader, follower), weight in self.weights.items():
            pair = (plain.kinds[leader], plain.kinds[follower])
            kinds[pair] = kinds.get(pair, 0.0) + weight
        self._pairs = kinds
        on_track = [n for n in plain.passages if self.track in scenario.trains[n].route]
        self.design, self._plain = Design(scenario, self.track, on_track), plain

    def _time_is_up(self) -> bool:
        return bool(self._pressed) or monotonic() > self.deadline

    def total(self, found: Headways) -> float:
        return sum(
            weight * (found.between(*pair) or (0.0,))[0] for pair, weight in self.weights.items()
        )

    def _floors(self, leading: Runs, following: Runs) -> Floats:
        """Each pair's headway on the other tracks, no more than under any layout of this one."""
        floors = []
        for leader, follower in self._pairs:
            one, other = (
                runs.get(n) or self._plain.passages[n]
                for runs, n in ((leading, leader), (following, follower))
            )
            ahead, behind = blocking_times(one), blocking_times(other)
            end = self.design.offsets.get(follower, inf) + self.design.length
            gaps = [-1e9]
            for key in behind.keys() & ahead.keys():
                theirs, use = ahead[key][0], behind[key][0]
                if self.track not in (use.where.track, theirs.where.track):
                    starts = np.array([use.start])
                    depends = use.start >= end and other.last_chance(starts)[1][0] < end
                    gaps.append(
                        theirs.exit - (other.must_brake(starts)[0] if depends else use.approach)
                    )
            floors.append(max(gaps))
        return np.array(floors)

    def programme(
        self,
        node: _Node,
        runs: tuple[Runs, Runs],
        floors: Floats,
        room: int,
        ceiling: float,
        *,
        bound: bool,
        counted: bool = False,
        rules: SignalDesign | None = None,
    ) -> Layouts:
        """Run the dynamic programme along the whole track."""
        design, rules = self.design, rules or self.rules
        cells = design.cells(rules, node.spacing, bound)
        times, trains = design.times(cells, *runs), design.trains
        back = int((np.arange(len(cells)) - cells["first_before"]).max()) + 2
        width = len(self._pairs) + len(trains) + 1
        if 8 * back * room * (back * width + len(cells)) > MOST_BYTES:
            raise OutOfTimeError
        inside = [all(n in trains for n in pair) for pair in self._pairs]
        ends = np.transpose(
            [[trains.index(n) if n in trains else 0 for n in pair] for pair in self._pairs]
        ).copy()
        problem = Layouts(
            cells,
            times,
            *design.turns(rules, cells, node.windows),
            np.where(inside, ends[0], -1),
            ends[1],
            np.array(list(self._pairs.values())),
            np.empty((back, back, room, width)),
            np.zeros((back, back), np.int64),
            np.zeros((0 if bound else len(cells), back, room), np.int64),
            np.empty(width),
        )
        start = times[: len(trains)]
        approach = np.minimum(
            start["latest"], np.maximum(start["unread"], start["furthest_reading"])
        )
        problem.labels[0, 0, 0] = np.r_[floors, -np.where(start["not_yet_ended"], approach, inf), 0]
        problem.counts[0, 0] = 1
        self.reached, chunk = 0.0, max(1, min(back, 500_000 // back**2))
        for first in range(1, len(cells), chunk):
            if self._hurried and self._time_is_up():
                raise OutOfTimeError
            last = min(first + chunk, len(cells))
            extend(problem, first, last, ceiling, counted)
            alive = np.flatnonzero(problem.counts[np.arange(first, last) % back].any(axis=1))
            self.reached = float(cells["high"][first + alive[-1]]) if len(alive) else self.reached
        return problem

    def _finals(self, problem: Layouts) -> tuple[list[tuple[int, int]], Floats]:
        end = (len(problem.cells) - 1) % len(problem.labels)
        rows = [
            (back, row) for back, count in enumerate(problem.counts[end]) for row in range(count)
        ]
        return rows, np.array([problem.labels[end, back, row] for back, row in rows]).reshape(
            -1, len(problem.label)
        )

    def offer(self, problem: Layouts) -> Floats | None:
        """Trace the best label back, judge its layout by the true headways, and give its own."""
        rows, labels = self._finals(problem)
        if not rows:
            return None
        headways = labels[:, : len(problem.weights)]
        best = int(np.lexsort((labels[:, -1], np.round(headways @ problem.weights, 6)))[0])
        (back, row), cell, signals = rows[best], len(problem.cells) - 1, []
        while cell - back > 0:
            parent, cell = int(problem.parents[cell, back, row]), cell - back
            back, row = divmod(parent, problem.labels.shape[2])
            signals.append(float(problem.cells["low"][cell]))
        cost = self.total(Headways(with_signals(self.scenario, self.track, signals[::-1])))
        if cost < self.cost - EQUAL or (
            cost <= self.cost + EQUAL and len(signals) < len(self.best or ())
        ):
            self.best, self.cost = signals[::-1], cost
        return np.asarray(headways[best])

    def runs(self, node: _Node) -> tuple[Runs, Runs, Runs]:
        """The trains at their quickest, at their slowest and in between, over a node's windows."""
        design = self.design
        ends = [
            design.begins(site, *window)
            for site, window in zip(design.sites, node.windows, strict=True)
        ]
        middles = [{n: (first[n] + last[n]) / 2 for n in first} for first, last in ends]
        quick, slow, usual = (
            {n: design.passage(n, begins) for n in design.trains}
            for begins in ([last for _, last in ends], [first for first, _ in ends], middles)
        )
        return quick, slow, usual

    def examine(self, node: _Node, room: int) -> None:
        """Raise a node's bound, and look for a layout in it."""
        quick, slow, usual = self.runs(node)
        node.window_slack = sum(
            w
            * max(slow[n].running_time - quick[n].running_time if n in slow else 0.0 for n in pair)
            for pair, w in self._pairs.items()
        )
        floors = self._floors(quick, slow)
        for labels in (1, room):  # the first pass gives each pair's own least headway
            found = self._finals(
                self.programme(node, (quick, slow), floors, labels, self.cost + EQUAL, bound=True)
            )[1][:, : len(floors)]
            if not len(found):
                node.bound = self.cost if self.best is not None else inf
                return
            floors = found.min(axis=0)
            node.bound = max(node.bound, float((found @ list(self._pairs.values())).min()))
        floors = np.maximum(floors, self._floors(usual, usual))
        ceiling = self.cost + node.window_slack + EQUAL
        chosen = self.offer(self.programme(node, (usual,) * 2, floors, room, ceiling, bound=False))
        if chosen is not None:  # the same headways with the fewest signals
            ceiling = float(chosen @ list(self._pairs.values())) + EQUAL
            self.offer(
                self.programme(node, (usual, usual), chosen, 2, ceiling, bound=False, counted=True)
            )

    def solve(
        self, gap: float, progress: Callable[[float], None] | None, pressed: list[int]
    ) -> float:
        self._pressed = pressed
        """Search until the gap is closed or the time is over. Returns the lower bound."""
        rules, started = self.rules, monotonic()
        span = max(rules.max_block_m - rules.min_block_m, rules.min_block_m)
        coarsest = rules.min_block_m / np.ceil(rules.min_block_m * FIRST_CHOICES / span)
        reach = [
            (max(0.0, s.position - (1 + s.switch) * rules.max_block_m), s.position)
            for s in self.design.sites
        ]
        root = _Node(-inf, float(coarsest), reach)
        self.examine(root, 2)
        if root.bound == inf:
            raise self._conflict(root)
        nodes, self._hurried = [root], True
        while nodes and (self.best is None or self.cost - nodes[0].bound > gap * abs(self.cost)):
            node = nodes[0]
            if node.spacing < FINEST or self._time_is_up():
                break
            try:
                children = self._children(node)
                for child in children:
                    self.examine(child, 2 + 2 * round(np.log2(coarsest / child.spacing)))
            except OutOfTimeError:
                break
            heapq.heappop(nodes)
            for child in (child for child in children if child.bound < self.cost):
                heapq.heappush(nodes, child)
            if progress:
                progress(min(1.0, (monotonic() - started) / (self.deadline - started)))
        if self.best is None:
            raise self._conflict(replace(root, spacing=root.spacing / 4), bound=False)
        return min([self.cost, *(node.bound for node in nodes[:1])])

    def _children(self, node: _Node) -> list[_Node]:
        """Halve the widest window if windows explain much of the gap; else refine the grid."""
        widths = [high - low for low, high in node.windows]
        if (
            node.window_slack < 0.4 * (self.cost - node.bound)
            or max(widths, default=0) < 2 * FINEST
        ):
            return [replace(node, spacing=node.spacing / 2)]
        widest = int(np.argmax(widths))
        (low, high) = node.windows[widest]
        before = node.windows[:widest]
        after = node.windows[widest + 1 :]
        halves = ((low, (low + high) / 2), ((low + high) / 2, high))
        return [replace(node, windows=[*before, half, *after]) for half in halves]

    def _conflict(self, node: _Node, bound: bool = True) -> InputError:
        """Name the stretch that no layout gets through, and a least set of rules that blocks it."""
        self._hurried = False
        free = (self.design.free, self.design.free)
        floors = np.full(len(self._pairs), 1e9)

        def reach(rules: SignalDesign) -> float:
            done = self._finals(
                self.programme(node, free, floors, 1, inf, bound=bound, rules=rules)
            )[0]
            return inf if done else self.reached

        rules, stuck, guilty = self.rules, reach(self.rules), []
        until = min(self.design.length, stuck + rules.max_block_m)
        without = dict(zip(RULES, (0.01, 3 * rules.max_block_m, [], [], False, False), strict=True))
        for name in RULES[::-1]:
            fewer = rules.model_copy(update={name: without[name]})
            if reach(fewer) >= until:
                guilty.append(name)
            else:
                rules = fewer
        placed = {"min_block_m", "forbidden_m", "required_m"} & set(guilty)
        if self.scenario.signalling.system == "lineside" and not placed:
            guilty.append("the braking distance that the aspects need")
        start = max(0.0, stuck - self.rules.max_block_m)
        return InputError(
            f"signal_design: no layout gets through {start:g} to {until:g} m of {self.track!r}:"
            f" {', '.join(guilty[::-1])} conflict there; relax one of them"
        )
