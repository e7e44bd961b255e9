"""The examples in the README and the docs run as they stand, in order, one folder a page."""

import re
import shlex
from pathlib import Path

import pytest

import jaxev

ROOT = Path(__file__).parents[1]
EXAMPLE = re.compile(r"^```(sh|python)\n(.*?)^```", re.M | re.S)
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
SLOW = ("buoy", "river", "design-basis", "space", "jax")


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(p, id=p.stem, marks=[pytest.mark.slow] * (p.stem in SLOW))
        for p in PAGES
        if EXAMPLE.search(p.read_text())
    ],
)
def test_examples_run(page, command, tmp_path, monkeypatch, request):
    if page.stem != "README":
        request.getfixturevalue("unoptimised")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")
    names = {"__name__": "__main__"}
    for language, text in EXAMPLE.findall(page.read_text()):
        if language == "python":
            exec(compile(text, page.name, "exec"), names)
            continue
        for line in text.splitlines():
            program, *arguments = shlex.split(line, comments=True)
            if program in ("jaxev", "scripts/run"):
                status, _, err = command(*arguments)
                assert status == 0, err


@pytest.mark.parametrize("page", PAGES, ids=lambda p: p.stem)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\(([^)#]+)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_reference_names_everything_public():
    text = (ROOT / "docs/reference.md").read_text()
    assert [name for name in jaxev.__all__ if f"`{name}`" not in text] == []


def test_the_study_of_the_manual_is_valid(tmp_path):
    from jaxev.workflows.study.file import read_study

    (tmp_path / "north").mkdir()
    for name in ("north/a.csv", "south.csv"):
        (tmp_path / name).touch()
    text = re.search(r"(?s)```text\n(.*?)```", (ROOT / "docs/study.md").read_text())[1]
    (path := tmp_path / "study.toml").write_text(text)
    north, south = read_study(path).sites
    assert len(north.parts) == 5 and "by_month" not in south.parts
    waves = south.parts["waves"].options()
    assert (waves.depth, waves.threshold) == (62, 4.5)
