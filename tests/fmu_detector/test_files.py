"""Writing over a file that another program holds, as Windows refuses to."""

import os

import pytest

import cosim
from fmu_detector import InputError, files
from fmu_detector.documents import read_document


@pytest.fixture
def locks(monkeypatch):
    """How many more times each path refuses to be renamed or replaced."""
    refusals, replace = {}, os.replace

    def guarded(source, target):
        if refusals.get(target, 0) > 0:
            refusals[target] -= 1
            raise PermissionError(13, "Access is denied")
        replace(source, target)

    monkeypatch.setattr(os, "replace", guarded)
    monkeypatch.setattr(files, "_PAUSES", (0, 0))
    return refusals


def test_an_open_trace_stops_a_run_before_its_first_step(locks, tmp_path):
    (tmp_path / "trace.csv").write_text("old")
    locks[tmp_path / "trace.csv"] = 99
    endless = cosim.load_scenario("train-gate-nominal").changed(stop_time=1e7)
    with pytest.raises(InputError, match=r"trace.csv: .* open in another program.* Close it"):
        cosim.run(endless, tmp_path)
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("trace.csv", "old")]


def test_a_file_opened_during_the_work_loses_neither_version(locks, tmp_path):
    (target := tmp_path / "trace.csv").write_text("old")
    with pytest.raises(InputError, match="kept beside") as caught, files.replacing(target) as new:
        new.write_text("new")
        locks[target] = 99
    kept = str(caught.value).split()[-1]
    assert kept.endswith(".csv")
    assert {p.name: p.read_text() for p in tmp_path.iterdir()} == {"trace.csv": "old", kept: "new"}


def test_a_brief_lock_is_waited_out(locks, tmp_path):
    locks[tmp_path / "x"] = 2
    files.write_text(tmp_path / "x", "new")
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("x", "new")]


def test_a_document_in_another_code_page_is_told_to_become_utf8(tmp_path):
    path = tmp_path / "model.toml"
    path.write_bytes('name = "表示"\n'.encode("shift_jis"))
    with pytest.raises(InputError, match=r"line 1.*save it as UTF-8"):
        read_document(path)
