"""Every sample in the README, the manual and the docstrings runs, and every link leads somewhere."""

import doctest
import importlib
import os
import pkgutil
import re
import subprocess

import pytest

import charlier
from support.paths import EXAMPLES, ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
MODULES = ["charlier"] + [
    module.name
    for module in pkgutil.walk_packages(charlier.__path__, "charlier.")
    if "__main__" not in module.name
]


def blocks(page, *languages):
    return re.findall(rf"^```(?:{'|'.join(languages)})\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)


def commands(page):
    lines = "".join(blocks(page, "sh", "bash", "console")).replace("\\\n", " ").splitlines()
    found = (line.removeprefix("$ ").removeprefix(".venv/bin/") for line in lines)
    return [line for line in found if line.startswith("charlier ")]


def pages(has):
    return pytest.mark.parametrize("page", [page for page in PAGES if has(page)], ids=lambda page: page.name)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    (tmp_path / "examples").symlink_to(EXAMPLES)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "Agg")


@pages(lambda page: blocks(page, "python"))
def test_python_samples(page, folder):
    namespace = {"__name__": "sample"}
    for block in blocks(page, "python"):
        exec(compile(block, str(page), "exec"), namespace)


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


def test_docstring_samples(folder):
    results = {
        name: doctest.testmod(importlib.import_module(name), extraglobs={"ch": charlier}) for name in MODULES
    }
    assert {name for name, result in results.items() if result.failed} == set()
    assert sum(result.attempted for result in results.values()) > 10
