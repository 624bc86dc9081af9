"""The layout of the C++ headers, which docs/architecture.md describes."""

import re

import pytest

from support.paths import ROOT

HEADERS = ROOT / "cpp" / "include" / "charlier"
LAYERS = ["numerics", "model", "contract", "black", "methods", "batch", "smile"]
INNER = sorted(
    path.relative_to(HEADERS).as_posix() for layer in LAYERS for path in (HEADERS / layer).rglob("*.hpp")
)
# They are public, and bring the public names that their users have always had.
PUBLIC_IN_A_FOLDER = {"smile/svi.hpp", "smile/svi_fit.hpp"}
# The backward solvers use the grid's axes and the transform's cumulant functions.
BORROWED = {"backward": ("finite_difference", "fourier")}


def includes(header):
    return re.findall(r'#include "charlier/(.+)"', (HEADERS / header).read_text())


def may_include(header, other):
    own, theirs = header.split("/"), other.split("/")
    if len(theirs) == 1:
        return header in PUBLIC_IN_A_FOLDER
    if theirs[0] == "generated":
        return not includes(other)
    if own[0] == theirs[0] == "methods" and len(theirs) == 3:
        return len(own) == 3 and theirs[1] in (own[1], "series", *BORROWED.get(own[1], ()))
    return LAYERS.index(theirs[0]) <= LAYERS.index(own[0])


def test_every_folder_is_a_layer():
    assert {path.name for path in HEADERS.iterdir() if path.is_dir()} == {*LAYERS, "generated"}


def test_a_header_includes_only_earlier_layers_and_no_other_method():
    assert [(one, other) for one in INNER for other in includes(one) if not may_include(one, other)] == []


@pytest.mark.parametrize(
    ("header", "other"),
    [
        ("model/spec.hpp", "methods/engine.hpp"),
        ("methods/engine.hpp", "methods/fourier/engine.hpp"),
        ("methods/exact/laws.hpp", "methods/fourier/engine.hpp"),
        ("batch/runs.hpp", "pricer.hpp"),
    ],
)
def test_the_rule_refuses(header, other):
    assert not may_include(header, other)


def test_folders_and_namespaces_agree():
    for header in set(INNER) - {"numerics/config.hpp"}:
        expected = "::".join(["charlier", *header.split("/")[:-1]]).replace("::auto", "::automatic")
        opened = re.findall(
            r"(?m)^namespace (charlier[\w:]*?)(?:::inline .*)? \{", (HEADERS / header).read_text()
        )
        assert opened == [expected], header


def test_every_header_at_the_top_is_in_the_manual():
    manual = (ROOT / "docs" / "cpp.md").read_text()
    assert [path.name for path in HEADERS.glob("*.hpp") if f"`{path.name}`" not in manual] == []


def test_no_method_sees_the_names_of_the_kinds():
    naming = {header for header in INNER if re.search(r"\bKind\b", (HEADERS / header).read_text())}
    in_black = {
        f"black/{name}.hpp"
        for name in ("contracts", "options", "greeks", "american/valuer", "american/batch")
    }
    in_smile = {"smile/surface.hpp", "smile/surface_slice.hpp"}
    assert naming == {
        *in_smile,
        "contract/kind.hpp",
        "batch/options.hpp",
        "batch/shared_engines.hpp",
        *in_black,
    }
