"""A bundle has all its members, each of the declared kind, and a copy has addresses of its own."""

import copy
import pickle

import numpy as np
import pytest

from plant.compiled import Bundle, Floats, Link, Record, Snapshot, Table, table


class Gauge(Record):
    level: float


class Other(Record):
    count: int


class Inner(Bundle):
    samples: Floats


class Outer(Bundle):
    gauges: Table[Gauge]
    first: Gauge
    inner: Inner
    spare: Inner | None
    link: Link


def members():
    gauges, inner = table(Gauge, 2), Inner(samples=np.zeros(3))
    return {"gauges": gauges, "first": gauges[0], "inner": inner, "spare": None, "link": None}


@pytest.mark.parametrize("name", members())
def test_no_member_can_be_left_out(name):
    given = members()
    del given[name]
    with pytest.raises(TypeError, match=f"Outer lacks .'{name}'"):
        Outer(**given)


def test_members_are_given_by_keyword():
    with pytest.raises(TypeError, match="positional"):
        Inner(np.zeros(3))
    with pytest.raises(TypeError, match=r"has no member .'sample'"):
        Inner(sample=np.zeros(3))


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("inner", None),
        ("gauges", table(Other, 2)),
        ("gauges", table(Gauge, 4)[::2]),
        ("first", table(Gauge, 1)),
        ("link", print),
    ],
)
def test_a_member_of_another_kind_is_refused_by_name(name, value):
    with pytest.raises(TypeError, match=f"Outer.{name} should be"):
        Outer(**members() | {name: value})
    with pytest.raises(TypeError, match=f"Outer.{name} should be"):
        setattr(Outer(**members()), name, value)


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x))])
def test_a_copied_snapshot_restores_the_copy_alone(duplicate):
    original = Outer(**members())
    snapshot = Snapshot(original)
    original.first.level, original.inner = 5.0, Inner(samples=np.ones(1))
    twin, its_snapshot = duplicate((original, snapshot))
    assert twin.gauges[0].level == 5.0
    its_snapshot.restore()
    assert (twin.first.level, twin.gauges[0].level, len(twin.inner.samples)) == (0.0, 0.0, 3)
    assert (original.first.level, len(original.inner.samples)) == (5.0, 1)
    assert list(twin.words) == list(Outer(**twin.__getstate__()).words)
