"""A study's fingerprint outlives new keys."""

from helpers import scenario
from pydantic import Field, create_model

from mpcrail.fields import Part
from mpcrail.scenario.scenario import Atp, Scenario
from mpcrail.studies.design import Design
from mpcrail.studies.fingerprint import fingerprint


class Wind(Part):
    speed_kmh: float = 0.0


LaterAtp = create_model("Atp", __base__=Atp, added=(float, 0.7))
Later = create_model(
    "Scenario",
    __base__=Scenario,
    atp=(LaterAtp, Field(default_factory=LaterAtp)),
    wind=(Wind, Field(default_factory=Wind)),
)


def later(**keys):
    return fingerprint(Design(scenario=Later(**scenario().model_dump() | keys)))


def test_a_new_key_counts_only_where_it_is_not_at_its_default():
    now = fingerprint(Design(scenario=scenario()))
    assert later() == later(atp={"added": 0.7}, wind={"speed_kmh": 0}) == now
    others = [later(atp={"added": 0.8}), *(later(wind={"speed_kmh": v}) for v in (10, 20))]
    assert len({now, *others}) == 4


def test_how_many_runs_are_kept_does_not_count():
    prints = [fingerprint(Design(scenario=scenario(), **k)) for k in ({}, {"keep": 9}, {"seed": 9})]
    assert prints[0] == prints[1] != prints[2]
