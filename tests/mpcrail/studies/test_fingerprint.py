"""A study's fingerprint outlives new keys."""

import json

import pytest
from helpers import data, scenario
from pydantic import Field, create_model

import mpcrail
from mpcrail.fields import Part
from mpcrail.scenario.scenario import Atp, Scenario
from mpcrail.studies.design import Design
from mpcrail.studies.fingerprint import fingerprint


class Rain(Part):
    speed_kmh: float = 0.0


LaterAtp = create_model("Atp", __base__=Atp, added=(float, 0.7))
Later = create_model(
    "Scenario",
    __base__=Scenario,
    atp=(LaterAtp, Field(default_factory=LaterAtp)),
    rain=(Rain, Field(default_factory=Rain)),
)


def later(**keys):
    return fingerprint(Design(scenario=Later(**scenario().model_dump() | keys)))


def test_a_new_key_counts_only_where_it_is_not_at_its_default():
    now = fingerprint(Design(scenario=scenario()))
    assert later() == later(atp={"added": 0.7}, rain={"speed_kmh": 0}) == now
    others = [later(atp={"added": 0.8}), *(later(rain={"speed_kmh": v}) for v in (10, 20))]
    assert len({now, *others}) == 4


def test_how_many_runs_are_kept_does_not_count():
    prints = [fingerprint(Design(scenario=scenario(), **k)) for k in ({}, {"keep": 9}, {"seed": 9})]
    assert prints[0] == prints[1] != prints[2]


def test_a_study_begun_before_a_reader_knew_a_key_resumes(tmp_path):
    keys = scenario().model_dump(exclude_defaults=True)
    stock = json.loads(data("railjson/etcs_level2_rolling_stock.json").read_text())
    keys["stock"]["s"] = str(file := tmp_path / "stock.json")
    file.write_text(json.dumps({k: v for k, v in stock.items() if k != "etcs_brake_params"}))
    mpcrail.study({"scenario": keys}, out=tmp_path / "out", workers=1)
    file.write_text(json.dumps(stock))
    assert mpcrail.study({"scenario": keys}, out=tmp_path / "out").summary["runs"] == 1
    with pytest.raises(mpcrail.InputError, match="holds another study"):
        mpcrail.study({"scenario": keys, "seed": 5}, out=tmp_path / "out")
