"""The checked-in generated code is what the generator writes today."""

from pathlib import Path

import pytest

from charlier_codegen import generate

ROOT = Path(__file__).parents[1]


@pytest.fixture(scope="module")
def wanted():
    return generate.files()


def test_nothing_is_stale_or_left_over(wanted):
    assert generate.stale(ROOT, wanted) == [], "run `make generate`"
    assert generate.left_over(ROOT, wanted) == [], "run `make generate`"
    assert sum(map(len, wanted.values())) < 4e6


def test_an_edit_and_a_stray_file_are_noticed(tmp_path):
    sources = ("hermite_polynomials",)
    (path,) = generate.write(tmp_path, sources)
    (tmp_path / path).write_text((tmp_path / path).read_text().replace("-3.0", "-4.0"))
    (tmp_path / path).with_name("old.hpp").touch()
    assert generate.stale(tmp_path, generate.files(sources)) == [path]
    assert [Path(p).name for p in generate.left_over(tmp_path, generate.files(sources))] == ["old.hpp"]
