"""How tracks are connected: the moves that `links` allow."""

from collections.abc import Iterable
from itertools import pairwise

from mpcrail.errors import InputError, unknown, within
from mpcrail.scenario.track import Link, Track

Leg = tuple[str, int]  # a track, and 1 as it is measured or -1 backwards


def leg_of(word: str) -> Leg:
    return word.removeprefix("-"), -1 if word[0] == "-" else 1


def word_of(leg: Leg) -> str:
    return leg[0] if leg[1] > 0 else f"-{leg[0]}"


def reverse(leg: Leg) -> Leg:
    return leg[0], -leg[1]


class Layout:
    """The tracks, and for each leg those that may follow it, with whether a signal is between."""

    def __init__(self, tracks: dict[str, Track], links: list[Link]) -> None:
        self.tracks = tracks
        self.moves: dict[Leg, dict[Leg, bool]] = {}
        for row, link in enumerate(links):
            with within(f"links[{row}]"):
                for one, other in pairwise(self.legs(link.tracks)):
                    self._allow(one, other, link.signals)
                    if not link.one_way:
                        self._allow(reverse(other), reverse(one), link.signals)

    def _allow(self, one: Leg, other: Leg, signal: bool) -> None:
        if other == reverse(one):
            raise InputError(f"a train may turn back on {one[0]!r} without a link; remove it")
        if self.moves.setdefault(one, {}).setdefault(other, signal) != signal:
            raise InputError(
                f"another link joins {one[0]!r} and {other[0]!r} with other `signals`; keep one"
            )

    def legs(self, words: Iterable[str]) -> list[Leg]:
        legs = [leg_of(word) for word in words]
        for name, _ in legs:
            if name not in self.tracks:
                raise unknown("track", name, self.tracks)
        return legs

    def open_joints(self, legs: list[Leg]) -> frozenset[int]:
        """The legs whose start is no signal. Refuses a move that the links do not allow."""
        found = set()
        for row, (one, other) in enumerate(pairwise(legs) if self.moves else (), 1):
            if other not in (onward := self.moves.get(one, {})):
                mend = f"it leads to {', '.join(map(word_of, onward))}" if onward else "it ends"
                raise InputError(
                    f"no link leads from {word_of(one)} to {word_of(other)}: {mend}. Correct the"
                    " route, or add the link"
                )
            if not onward[other]:
                found.add(row)
        return frozenset(found)
