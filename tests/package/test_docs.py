"""Every sample in the README, the manual and the docstrings runs and prints what is shown, and every link works."""

import doctest
import importlib
import os
import pkgutil
import re
import runpy
import subprocess

import pytest

import charlier
from support.cases import BUILT_IN
from support.pages import WALKTHROUGHS, as_in_a_clone, blocks, follow
from support.paths import EXAMPLES, ROOT

PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted((ROOT / "docs").rglob("*.md"))]
MODULES = ["charlier"] + [
    module.name
    for module in pkgutil.walk_packages(charlier.__path__, "charlier.")
    if "__main__" not in module.name
]


def commands(page):
    lines = "".join(block.code for block in blocks(page, "sh")).replace("\\\n", " ").splitlines()
    found = (line.removeprefix(".venv/bin/") for line in lines)
    return [line for line in found if line.startswith("charlier ")]


def pages(has):
    return pytest.mark.parametrize("page", [page for page in PAGES if has(page)], ids=lambda page: page.name)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("MPLBACKEND", "Agg")
    with as_in_a_clone(tmp_path):
        yield tmp_path


@pages(lambda page: page in WALKTHROUGHS)
def test_a_walkthrough_prints_and_draws_what_it_shows(page, folder):
    done = follow(page)
    assert [printed for _, printed in done] == [block.output for block, _ in done]
    (shown,) = re.findall(r"\]\(\.\./figures/(.*)\)", page.read_text("utf-8"))
    assert [picture.name for picture in folder.glob("*.png")] == [shown]


@pages(lambda page: page not in WALKTHROUGHS and blocks(page, "python"))
def test_python_samples(page, folder):
    for block, printed in follow(page, ("python",)):
        assert printed == block.output or not block.output


@pages(commands)
def test_command_samples(page, folder):
    for command in commands(page):
        result = subprocess.run(command, shell=True, capture_output=True, text=True, env=os.environ)
        assert result.returncode == 0, (command, result.stderr)


@pages(lambda page: True)
def test_links(page):
    for target in re.findall(
        r"\]\((?!https?:)([^)#\s]+)[^)]*\)",
        re.sub(r"```.*?```|`[^`\n]*`", "", page.read_text("utf-8"), flags=re.S),
    ):
        assert (page.parent / target).exists(), target


def test_the_api_page_lists_every_public_name():
    listed = re.findall(r"^::: charlier\.(\w+)", (ROOT / "docs" / "api.md").read_text("utf-8"), re.M)
    assert set(listed) == {*charlier.__all__, "plot"} - set(BUILT_IN)


def test_the_demo_fits_one_screen_and_is_as_accurate_as_it_says(capsys):
    options = runpy.run_path(EXAMPLES / "demo.py", run_name="__main__")["OPTIONS"]
    lines = capsys.readouterr().out.splitlines()
    assert len(lines) < 24 and max(map(len, lines)) <= 80 and "Auto" in lines[0]
    rows = [line.split() for line in lines if re.search("european|american", line)]
    assert len(rows) == len(options)
    for model, exercise, *_, error, _ in rows:
        assert float(error) <= (1e-3 if (model, exercise) == ("Heston", "american") else 1e-4)


def test_docstring_samples(folder):
    results = {
        name: doctest.testmod(importlib.import_module(name), extraglobs={"ch": charlier}) for name in MODULES
    }
    assert {name for name, result in results.items() if result.failed} == set()
    assert sum(result.attempted for result in results.values()) > 10
