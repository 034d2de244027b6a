import numpy as np
import pytest

from fmu_detector import load_model
from fmu_detector.alarms.explanation import explain
from fmu_detector.detector import Judge
from fmu_detector.model.samples import Samples

CONSTANTS = """
format = 1
name = "Rig"
sample_time = 2.0
fitted = {fitted}

[outputs]
target = {{}}

[automata.{name}]
{key}
outputs.target = {{ equals = "2.0", noise = 2e-05 }}
"""
NEW = "target reads 2.5, but never moved from 2 in the model's log: that is new, not impossible"
PLAIN = "target reads 2.5, but the model allows only 2"


@pytest.mark.parametrize(
    ("fitted", "name", "key", "sentence"),
    [
        ("true", "never_moved", "", NEW),  # as learn wrote it before it had the key
        ("true", "set_points", "constant_in_log = true", NEW),
        ("true", "set_points", "", PLAIN),
        ("true", "never_moved", "constant_in_log = false", PLAIN),
        ("false", "never_moved", "", PLAIN),
    ],
)
def test_constants_are_known_by_their_key_and_in_older_files_by_their_name(
    tmp_path, fitted, name, key, sentence
):
    path = tmp_path / "m.toml"
    path.write_text(CONSTANTS.format(fitted=fitted, name=name, key=key))
    model = load_model(path)
    samples = Samples(np.arange(6), 2.0 * np.arange(6), np.array([[2, 2, 2, 2, 2, 2.5]]))
    last = {port: column[-1] for port, column in Judge(model, "python").run(samples).items()}
    assert explain(model, "10 s", last) == f"at 10 s {sentence}"
