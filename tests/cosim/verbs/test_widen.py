import difflib
import tomllib

import numpy as np
import pytest

import cosim
from cosim.logs.log import Log
from fmu_detector import InputError, load_model
from fmu_detector.detector import Judge
from fmu_detector.learning.widen.cost import Costs

from support.tools import command, write_log

# One of each check that ``learn`` writes, with the user's own edits among them.
LEARNT = """\
format = 1
name = "Rig"   # the one in hall 2
sample_time = 2.0
fitted = true
resampling = "nearest"

[states]
level   = { unit = "m", range = [0.5, 3.5], disturbance = 0.2, noise = 0.0 }  # ±2 mm
flow    = { unit = "L/s", range = [-5, 15], disturbance = 9, noise = 0.0 }
hum     = { range = [0, 10], disturbance = 9, noise = 0.0 }

[outputs]
target = {}

[detector]
conflicts = ["D", "E"]

[alarm]
hold = 10

# level stays within 0.5 to 3.5 m.
[automata.level_limits]
states = ["level"]
dynamics.equations.level = "level"

[automata.flow_limits]
states = ["flow"]
dynamics.equations.flow = "flow"

[automata.hum_limits]
states = ["hum"]
dynamics.equations.hum = "hum"
standstill = { sensor = "hum", longest = 20.0 }

[automata.row_ranges]
outputs.hum = { equals = "5.0", noise = 2.0 }

[automata.never_moved]
constant_in_log = true
outputs.target = { equals = "2.0", noise = 0.01 }

[automata.pump_edges]
states = ["level"]
dynamics.equations.level = "level"
modes.off.when = { pump = false }
modes.on.when = { pump = true }
transitions = [
  { from = "off", to = "on", event.rising = "pump", guard = '2.4 <= level <= 2.7', urgent = false },
  { from = "on", to = "off", event.falling = "pump" },
]

[automata.flow_relation]
modes.off.when = { pump = false }
modes.off.outputs.flow = { equals = "2*level", noise = 0.5 }
modes.on.when = { pump = true }
modes.on.outputs.flow = { equals = "2*level", noise = 0.5 }

[automata.flow_virtual]
virtual.sensor = "flow"
virtual.regressors.z1 = { signal = "level", range = [0, 4] }
virtual.equals = "4*z1 + 4"
virtual.residual = [{ over = 0.0, bound = 2 }, { over = 20.0, bound = 0.2 }]

[automata.states_seen_1]
modes.state_1.when = { pump = false, drain = true }
modes.state_2.when = { pump = true, drain = false }
"""

TANK = """\
format = 1
name = "Tank"
sample_time = 2
{keys}
[states]
level = {{ unit = "m", disturbance = 0.002, noise = {noise} }}

[inputs]
inflow = {{ range = [-1, 1] }}

[dynamics]
equations.level = "level + inflow"
"""
COUNT = 400
SINE = np.sin(np.arange(COUNT) / 10)


@pytest.fixture
def unmeasured(monkeypatch):
    """Measuring builds each model in C."""
    monkeypatch.setattr("cosim.verbs.widen.measure_costs", lambda *_: Costs({}, "", []))


def rig(**added):
    """Each keyword is a signal, with the first sample, the last + 1, and what is added there."""
    rng, pump = np.random.default_rng(0), 1.0 * (SINE > 0.5)
    signals = {"level": 2 + SINE, "hum": rng.uniform(4, 6, COUNT), "target": np.full(COUNT, 2.0)}
    signals |= {"pump": pump, "drain": 1 - pump, "flow": rng.uniform(-0.01, 0.01, COUNT)}
    for name, (start, stop, error) in added.items():
        signals[name][start:stop] += error
    return signals | {"flow": signals["flow"] + 2 * signals["level"]}


def tank(noise=0.01, leak=0.0):
    inflow, late = 0.05 * SINE, np.arange(COUNT) >= 200
    level = 2 + np.cumsum(inflow - leak * late)
    errors = np.where(late, noise, 0.01) * (-1) ** np.arange(COUNT)
    return {"level": level + 0.999 * errors, "inflow": inflow}


def files(folder, signals, text=LEARNT):
    (folder / "m.toml").write_text(text, "utf-8")
    return folder / "m.toml", write_log(folder / "log.csv", 2.0 * np.arange(COUNT), signals)


def conflicts(path, log):
    model = load_model(path)
    outputs = Judge(model, "python").run(Log(log, model).whole(10**6, "a test"))
    return np.flatnonzero(outputs["evidence_cause"]).tolist()


def mended(model, log, **keys):
    """The changes by key, once the stretch is seen to be quiet and to stay as it is."""
    assert conflicts(model, log)
    changes, written = cosim.widen(model, log, model, **keys).changes, model.read_bytes()
    assert keys or not conflicts(model, log)
    assert not cosim.widen(model, log, model, **keys).changes
    assert model.read_bytes() == written
    return {each.key: each.new for each in changes}


def frozen():
    signals = rig()
    signals["hum"][200:241] = 5.0
    return signals


def late_pump():
    signals = rig()
    signals["pump"][194:197], signals["drain"][194:197] = 0, 1
    return signals


EDGE, JUMP = 2 + SINE[197], 0.3 + SINE[212] - SINE[213]


@pytest.mark.parametrize(
    ("signals", "key", "expected"),
    [
        (rig(level=(212, 213, 0.3)), "states.level.disturbance", 1.25 * JUMP),
        (rig(hum=(200, 201, 8 - rig()["hum"][200])), "automata.row_ranges.outputs.hum", 8.5),
        (rig(hum=(200, 201, 2 - rig()["hum"][200])), "automata.row_ranges.outputs.hum", 1.5),
        (frozen(), "automata.hum_limits.standstill.longest", 1.25 * 80),
        (rig(target=(200, 220, -0.4)), "automata.never_moved.outputs.target.noise", 0.5),
        (late_pump(), "automata.pump_edges.transitions[1].guard", EDGE + 0.1 * (EDGE - 2.4)),
        (rig(flow=(204, 205, 0.8)), "automata.flow_relation.modes.on.outputs.flow.noise", 1.0),
        (rig(flow=(200, 300, 0.4)), "automata.flow_virtual.virtual.residual[2].bound", 0.5),
    ],
)  # fmt: skip
def test_only_the_bound_in_conflict_grows_to_the_least_and_its_margin(
    tmp_path, unmeasured, signals, key, expected
):
    assert mended(*files(tmp_path, signals)) == {key: pytest.approx(expected, rel=0.06)}


def test_a_new_state_of_the_switches_becomes_a_mode_and_no_other_does(tmp_path, unmeasured):
    model, log = files(tmp_path, rig(drain=(200, 204, 1), pump=(330, 333, -1)))
    assert mended(model, log, end=600) == {"automata.states_seen_1.modes": "allowed"}
    added = "modes.state_3.when = { pump = true, drain = true }\n"
    assert model.read_text("utf-8").endswith(added) and conflicts(model, log)[0] == 330


def test_one_end_of_a_range_moves_and_learns_comment_is_corrected(tmp_path, unmeasured):
    model, log = files(tmp_path, rig(), LEARNT.replace("[0.5, 3.5]", "[1.4, 3.5]"))
    assert mended(model, log) == {"states.level.range": pytest.approx(1 - 0.25, abs=0.05)}
    assert load_model(model).states[0].range[1] == 3.5
    comment = "# Widened for 0 s to 798 s: level, lowest value, was 1.4 m.\n"
    assert f"to 3.5 m.\n{comment}[automata.level_limits]" in model.read_text("utf-8")


@pytest.mark.parametrize("attack", [(150, 200), (260, 300)])
def test_an_attack_outside_the_stretch_widens_nothing_and_is_still_caught(
    tmp_path, unmeasured, attack
):
    signals = rig(flow=(*attack, 3.0), hum=(*attack, 9.0), target=(220, 230, 0.1))
    model, log = files(tmp_path, signals)
    changes = mended(model, log, start="400 s", end=500)
    assert list(changes) == ["automata.never_moved.outputs.target.noise"]
    left = conflicts(model, log)
    assert set(range(*attack)) <= set(left) and not set(range(201, 251)) & set(left)


def test_a_conflict_that_stems_from_before_the_stretch_is_told_of(tmp_path, unmeasured):
    """The jump back from a forged reading breaks the rate limit at the stretch's first sample."""
    text = LEARNT.replace("[0, 10], disturbance = 9", "[0, 20], disturbance = 2")
    text = text.replace('"E"]', '"E"]\nisolate = ["hum"]')
    model, log = files(tmp_path, rig(hum=(150, 200, 5.0), target=(220, 230, 0.1)), text)
    widened = cosim.widen(model, log, start=400)
    assert [each.signal for each in widened.changes] == ["target"]
    assert "monitor still finds a conflict at 400 s" in widened.notes[0]


def test_conflicts_that_the_votes_pass_over_widen_nothing(tmp_path, unmeasured):
    text = LEARNT.replace("hold = 10", "hold = 10\nk = 2\nn = 3")
    model, log = files(tmp_path, rig(target=(100, 101, 5.0), hum=(200, 203, 3.5)), text)
    assert list(mended(model, log, start=0)) == ["automata.row_ranges.outputs.hum"]
    assert 100 in conflicts(model, log)


@pytest.mark.parametrize(
    ("mark", "encoding", "end"),
    [("\ufeff", "utf-8", "\r\n"), ("\ufeff", "utf-16-be", "\n"), ("", "cp1252", "\r\n")],
)
def test_all_other_bytes_stay(tmp_path, unmeasured, mark, encoding, end):
    model, log = files(tmp_path, late_pump())
    old = mark + LEARNT.replace("\n", end)
    model.write_bytes(old.encode(encoding))
    model.chmod(0o640)
    rights, (change,) = model.stat().st_mode, cosim.widen(model, log, model).changes
    pair = (text.splitlines(True) for text in (old, model.read_bytes().decode(encoding)))
    removed, *added = sorted((d for d in difflib.ndiff(*pair) if d[0] in "+-"), reverse=True)
    assert added[0][1:] == removed[1:].replace("2.7", repr(change.new))
    assert added[1] == (
        "+   # Widened for 0 s to 798 s: level, highest value at which pump turns on, "
        f"was 2.7 m.{end}"
    )
    assert len(added) == 2 and model.stat().st_mode == rights


@pytest.mark.parametrize(
    ("keys", "signals", "key", "expected"),
    [
        ("", tank(noise=0.03), "states.level.noise", 1.25 * 0.029),
        ("", tank(leak=0.005), "states.level.disturbance", 1.25 * 0.005),
        ("derived = true", tank(noise=0.03), "states.level.equation_error", 1.25 * 0.019),
    ],
)
def test_noise_and_disturbance_are_told_apart(tmp_path, unmeasured, keys, signals, key, expected):
    model, log = files(tmp_path, signals, TANK.format(keys=keys, noise=0.01))
    assert any("written by hand" in note for note in cosim.widen(model, log).notes) == (not keys)
    assert mended(model, log) == {key: pytest.approx(expected, rel=0.08)}


def test_a_bound_that_is_small_beside_the_noise_is_no_cause_for_a_warning(tmp_path):
    text = TANK.format(keys="derived = true", noise="0.01, equation_error = 1e-9")
    widened = cosim.widen(*files(tmp_path, tank(noise=0.015), text))
    cost = widened.costs["level"]
    assert cost.before.offset < cost.after.offset and not widened.warnings


def test_an_invariant_in_words_is_widened_and_not_the_noise(tmp_path, unmeasured):
    text = TANK.format(keys="", noise=0.01) + '[modes.only]\ninvariant = ["1 <= level <= 2.8"]'
    model, log = files(tmp_path, tank(), text)
    assert mended(model, log) == {"modes.only.invariant[1]": pytest.approx(3.2, abs=0.03)}


def test_a_sigma_grows_with_its_bound(tmp_path, unmeasured):
    text = TANK.format(keys="", noise="{ bound = 0.01, sigma = 0.005 }")
    model, log = files(tmp_path, tank(noise=0.03), text)
    assert list(mended(model, log)) == ["states.level.noise"]
    noise = tomllib.loads(model.read_text())["states"]["level"]["noise"]
    assert noise["sigma"] == pytest.approx(noise["bound"] / 2, rel=0.01)


@pytest.mark.parametrize(
    "switch",
    [
        '[switches]\nfloat = { on = "level >= 2.4" }',
        "[modes.low]\nwhen.float = false\n[modes.high]\nwhen.float = true\n[[transitions]]\n"
        'from = "low"\nto = "high"\nguard = "level >= 2.4"\nevent.rising = "float"\n'
        '[[transitions]]\nfrom = "high"\nto = "low"\nevent.falling = "float"',
    ],
)
def test_a_switch_that_trips_late_gets_a_tolerance(tmp_path, unmeasured, switch):
    signals = tank()
    signals["float"] = 1.0 * (2 + np.cumsum(signals["inflow"]) >= 2.6)
    model, log = files(tmp_path, signals, TANK.format(keys="", noise=0.01) + switch)
    assert mended(model, log) == {"switches.float.tolerance": pytest.approx(0.25, rel=0.1)}


def test_what_no_bound_mends_is_refused_by_name(tmp_path):
    text = LEARNT.replace('{ from = "on", to = "off", event.falling = "pump" },', "")
    model, log = files(tmp_path, rig(target=(200, 220, 1.0)), text)
    with pytest.raises(InputError, match=r"automata\.pump_edges: no wider.*Add the transition"):
        cosim.widen(model, log, model)
    assert model.read_text("utf-8") == text


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"start": "noon"}, "--from: 'noon' is not a time; write it like '0 s'"),
        ({"end": "2024-05-01"}, "--to: is a date, but the log has none"),
        ({"start": 9, "end": 3}, "swap them"),
        ({"start": 900}, "no sample; the log runs from 0 s to 798 s"),
    ],
)
def test_a_wrong_stretch_is_refused(tmp_path, keys, message):
    with pytest.raises(InputError, match=message):
        cosim.widen(*files(tmp_path, rig()), **keys)


def test_the_log_is_never_overwritten(tmp_path):
    model, log = files(tmp_path, rig())
    with pytest.raises(InputError, match="is also an input"):
        cosim.widen(model, log, log)


def test_the_cost_is_measured_and_an_attack_that_is_vouched_for_is_warned_of(tmp_path):
    model, log = files(tmp_path, rig(target=(350, 360, 0.4)))
    header, *rows = log.read_text().splitlines()
    dates = np.datetime64("2024-05-01T12:00:00") + 2 * np.arange(COUNT)
    dated = (f"{date},{row.partition(',')[2]}" for date, row in zip(dates, rows, strict=True))
    log.write_text("\n".join([header, *dated]) + "\n")
    before = model.read_bytes()
    widened = cosim.widen(model, log, start="2024-05-01 12:11:40", end="2024-05-01T14:11:58+02:00")
    assert widened.stretch == "2024-05-01 12:11:40 to 2024-05-01 12:11:58"
    (change,), cost = widened.changes, widened.costs["target"]
    for bound, found in ((0.01, cost.before), (change.new, cost.after)):
        assert bound < found.offset <= 1.05 * bound and bound < found.drift <= 1.05 * bound
    done = command("widen", model, log, "--from", "2024-05-01 12:11:40")
    printed = " ".join(done.split())
    assert f"target largest departure from 2 0.01 → {change.new:g}" in printed
    assert "target is now in effect unguarded" in printed and "Nothing was written" in printed
    assert model.read_bytes() == before


def test_it_says_so_where_the_log_is_too_short_to_measure_on(tmp_path):
    model, log = files(tmp_path, rig(target=(100, 300, 0.4)))
    log.write_text("\n".join(log.read_text().splitlines()[:141]) + "\n")
    widened = cosim.widen(model, log)
    assert (
        "not measured: that takes 150 samples" in widened.basis and "at most 100" in widened.basis
    )
    assert widened.costs["target"][1:] == (None, None)
