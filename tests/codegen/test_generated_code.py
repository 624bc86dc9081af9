"""The checked-in generated code is what the generator writes today."""

from pathlib import Path

import pytest

from charlier_codegen.emit import checked_in
from support.paths import ROOT


@pytest.fixture(scope="module")
def wanted():
    return checked_in.files()


def test_nothing_is_stale_or_left_over(wanted):
    assert checked_in.stale(ROOT, wanted) == [], "run `make generate`"
    assert checked_in.left_over(ROOT, wanted) == [], "run `make generate`"
    assert sum(map(len, wanted.values())) < 4e6


def test_an_edit_and_a_stray_file_are_noticed(tmp_path):
    sources = ("hermite_polynomials",)
    (path,) = checked_in.write(tmp_path, sources)
    (tmp_path / path).write_text((tmp_path / path).read_text().replace("-3.0", "-4.0"))
    (tmp_path / path).with_name("old.hpp").touch()
    assert checked_in.stale(tmp_path, checked_in.files(sources)) == [path]
    assert [Path(p).name for p in checked_in.left_over(tmp_path, checked_in.files(sources))] == ["old.hpp"]
