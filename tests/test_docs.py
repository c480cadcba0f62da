"""The manual's commands, code and scenarios run."""

import os
import re
import subprocess
import sys
from pathlib import Path

import matplotlib
import pytest
from helpers import ROOT

import mpcrail

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_page(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    matplotlib.use("agg")
    text = page.read_text()
    for language, block in re.findall(r"^```(\w*)\n(.*?)^```", text, re.S | re.M):
        if language == "python":
            exec(block, {"__name__": "page"})
        elif language == "sh":
            done = subprocess.run(["sh", "-e", "-c", block], capture_output=True, text=True)
            assert done.returncode == 0, done.stderr
        elif named := re.match(r"# (\S+\.\w+)\n", block):  # a file that a later block uses
            Path(named[1]).write_text(block[named.end() :])
        elif language == "yaml" and block.startswith("format:"):
            Path("scenario.yaml").write_text(block)
            assert mpcrail.run("scenario.yaml").ok
    for link in re.findall(r"\]\((?!http)([^)#]+)", text):
        assert (page.parent / link).exists()


def test_every_export_is_documented():
    manual = "".join(page.read_text() for page in PAGES)
    assert [name for name in mpcrail.__all__ if not re.search(rf"[`.]{name}\b", manual)] == []
