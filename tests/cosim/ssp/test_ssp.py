"""What an SSP from another tool may say that we cannot honour is refused, not misread."""

import re
import zipfile

import pytest

import cosim
from fmu_detector import InputError


@pytest.fixture(scope="module")
def entries(tmp_path_factory):
    path = cosim.export_ssp("thermostat-ramp", tmp_path_factory.mktemp("ssp") / "x.ssp").path
    with zipfile.ZipFile(path) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


@pytest.mark.parametrize(
    ("pattern", "replacement", "words"),
    [
        (r'(attack1_start">\s*<ssv:Real)', r'\1 unit="kg"', "kg cannot be converted to s"),
        (r'endConnector="outside"', 'endConnector="temperature"', "is fed by"),
        (
            r'<ssd:Connection [^>]*"detector" endConnector="heater" />',
            "",
            "detector.heater: has no source",
        ),
        (r'format="1"', 'format="2"', "upgrade"),
        (r"<ssd:DefaultExperiment.*</ssd:DefaultExperiment>", "", "names no stopTime"),
    ],
)
def test_it_is_named(entries, tmp_path, pattern, replacement, words):
    text = re.sub(pattern, replacement, entries["SystemStructure.ssd"].decode(), flags=re.DOTALL)
    with zipfile.ZipFile(tmp_path / "y.ssp", "w") as archive:
        for name, content in (entries | {"SystemStructure.ssd": text}).items():
            archive.writestr(name, content)
    with pytest.raises(InputError, match=words):
        cosim.simulate(tmp_path / "y.ssp")
