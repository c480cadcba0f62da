"""The quick way through a YAML text gives what ruamel.yaml gives, or leaves it to that."""

import random

import pytest

import mpcrail
from mpcrail.readers import yaml_text

PIECES = [
    *("a", "b c", "8:30", "1", "-2.5", "1e3", "0o17", "017", "0x1F", "1_000", ".5", "+3", ".inf"),
    *("no", "On", "true", "NULL", "~", "2026-01-02", "'x: y'", '"\\u00e9\\/"', "é", "=", "<<"),
    *(": ", ": ", ":", ", ", ",", "[", "]", "{", "}", "\n", "\n  ", "\n- ", "- ", " # c", "#", "?"),
    *(
        "&k ",
        "*k",
        "*k ",
        "!!str ",
        "! ",
        "|\n  t\n",
        ">-\n   u\n   v\n",
        "---\n",
        "...\n",
        "%",
        "@",
        " ",
    ),
]
FRAMES = ["{}", "k: {}", "k: [{}]", "k: {{{}}}", "m: &k {{x: 1, a: 2}}\nn:\n  {}", "- {}\n"]


def outcome(read, text):
    try:
        return repr(read(text))
    except (mpcrail.InputError, RecursionError) as error:
        return str(error)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("seed", range(2))
def test_both_agree_on_random_texts(seed):
    rng, read = random.Random(seed), 0
    for _ in range(4000):
        text = rng.choice(FRAMES).format("".join(rng.choices(PIECES, k=rng.randint(1, 6))))
        slow = outcome(yaml_text._parse_yaml, text)
        assert outcome(yaml_text.read_yaml, text) == slow, text
        read += "YAML" not in slow
    assert read > 1000


def test_the_usual_texts_take_the_quick_way(monkeypatch):
    texts = [*mpcrail.examples().values(), "a: &s {x: 8:30, y: no}\nb: {y: 2, <<: *s}\nc: *s"]
    slow = [repr(yaml_text._parse_yaml(text)) for text in texts]
    monkeypatch.setattr(yaml_text, "_parse_yaml", None)
    assert [repr(yaml_text.read_yaml(text)) for text in texts] == slow


@pytest.mark.parametrize("levels", range(30, 35))
def test_the_limit_on_depth_is_the_same(levels):
    for text in (
        "[" * levels + "1" + "]" * levels,
        "a: &k [[1]]\nb: " + "[" * (levels - 3) + "*k" + "]" * (levels - 3),
    ):
        assert outcome(yaml_text.read_yaml, text) == outcome(yaml_text._parse_yaml, text)
