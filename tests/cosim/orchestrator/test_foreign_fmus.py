"""Other tools' FMUs as they are: against closed forms, and against FMPy's own simulation."""

import itertools
import tempfile

import fmpy
import numpy as np
import pytest

import cosim
from fmu_detector import InputError

from support.foreign import FATES, scenario, traced, vessel, vessel_3

LOOPS = pytest.mark.parametrize("loop", ["plain", "compiled"])


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    return vessel(tmp_path_factory.mktemp("vessel") / "vessel.fmu")


def fated(fmu, fate, at, **keys):
    return {"fmu": fmu, "parameters": {"fate": FATES[fate], "at": at}, **keys}


@LOOPS
@pytest.mark.parametrize(
    ("fate", "at", "step", "last"),
    [("ends", 4, 1, 4), ("ends", 4, 0.25, 4), ("ends", 3.5, 0.25, 3), ("ends within", 3.5, 1, 3),
     ("ends", 4, 2, 4)],
)  # fmt: skip
def test_an_fmu_that_ends_the_run_leaves_the_rows_up_to_then(plain, loop, fate, at, step, last):
    trace = traced(scenario({"a": fated(plain, fate, at, step=step), "b": {"fmu": plain}}), loop)
    assert trace["time"].tolist() == trace["b.x"].tolist() == list(range(last + 1))
    assert trace["a.x"][-1] == last


def test_the_summary_says_who_ended_the_run(plain, tmp_path):
    result = cosim.run(scenario({"a": fated(plain, "ends", 4)}), tmp_path, report=False)
    assert "a (vessel.fmu) ended the run at 4 s" in result.summary["warnings"][-1]
    assert result.summary["end_time"] == 4


@pytest.mark.parametrize(
    ("fate", "words"),
    [("fails", "failed at 4999 s"), ("aborts", r"crashed at 4999 s \(SIGABRT\)"),
     ("exits", r"crashed at 4999 s \(exit code 0\)"), ("prints", "failed at 4999 s: it printed")],
)  # fmt: skip
def test_a_failure_is_named_with_its_message_and_the_results_so_far(
    plain, tmp_path, monkeypatch, fate, words
):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    components = {"a": {"fmu": plain}, "b": fated(plain, fate, 5000), "c": {"fmu": plain}}
    with pytest.raises(InputError, match=rf"^b \(vessel.fmu\): {words}: vessel: the seal burst"):
        cosim.run(scenario(components, stop_time=9000), tmp_path / "out", report=False)
    result = cosim.load_result(tmp_path / "out")
    assert result.trace()["b.x"].tolist() == list(range(5000))
    assert "the seal burst" in result.summary["failure"]
    assert {path.name for path in tmp_path.rglob("*")} == {"out", "trace.csv", "summary.json"}


def test_an_abort_at_the_start_is_named(plain, tmp_path):
    components = {"a": {"fmu": plain}, "b": fated(plain, "at start", 0)}
    with pytest.raises(InputError, match=r"^b \(vessel.fmu\): crashed while starting"):
        cosim.run(scenario(components), tmp_path / "out")
    assert not (tmp_path / "out").exists()


@LOOPS
@pytest.mark.parametrize("fate", ["discards", "gives up"])
def test_a_discarded_step_is_a_failure_unless_it_ends_the_run_in_peace(plain, loop, fate):
    with pytest.raises(InputError, match="failed at 3 s: vessel: the seal burst"):
        traced(scenario({"a": fated(plain, fate, 4)}), loop)


@pytest.mark.parametrize(("step", "stop"), [(0.1, 0.7), (0.01, 0.7), (0.3, 0.9)])
def test_the_stop_time_is_passed_and_never_stepped_over(plain, step, stop):
    trace = traced(scenario({"a": {"fmu": plain, "step": step}}, step=0.1, stop_time=0.7))
    assert trace["a.stop"][0] == pytest.approx(stop)


@pytest.mark.parametrize("order", list(itertools.permutations("abc")))
def test_start_values_of_every_type_follow_the_connections(plain, order):
    given = {
        "a": {"gain": 5, "n_in": -7, "b_in": True, "option": "fast"},
        "b": {"gain": 2},
        "c": {},
    }
    pairs = {"u": "y", "n_in": "n_out", "b_in": "b_out", "option": "chosen", "s_in": "s_out"}
    links = {f"{t}.{i}": f"{s}.{o}" for s, t in ("ab", "bc") for i, o in pairs.items()}
    trace = traced(scenario({k: {"fmu": plain, "parameters": given[k]} for k in order}, links))
    first = [trace[f"c.{name}"][0] for name in ("y", "n_out", "b_out", "chosen", "length")]
    assert first == [10, -7, True, 2, 7]


def test_a_loop_of_start_values_settles_or_is_warned_of(plain, tmp_path):
    def ring(gain):
        components = {"c": {"fmu": plain}, "a": {"fmu": plain, "parameters": {"gain": gain}}}
        return scenario(
            components | {"b": {"fmu": plain}}, {"a.u": "b.y", "b.u": "a.y", "c.u": "b.y"}
        )

    assert traced(ring(0.5))["c.y"][0] == pytest.approx(0, abs=1e-12)
    assert "do not settle" in cosim.run(ring(-1), tmp_path, report=False).summary["warnings"][-1]


def test_arrays_wide_integers_and_structural_parameters(plain, tmp_path):
    fmu, wide = vessel_3(tmp_path / "three.fmu"), 2**63 - 25
    components = {
        "a": {"fmu": fmu, "parameters": {"u": [1, 2, 3], "size": 3, "w_in": wide}},
        "b": {"fmu": fmu, "parameters": {"size": 3}},
        "c": {"fmu": fmu},
        "d": {"fmu": plain},
    }
    links = {"b.u": "a.y", "b.w_in": "a.w_out", "c.u[2]": "b.y[3]", "d.u": "c.y[2]"}
    trace = cosim.run(scenario(components, links), tmp_path, report=False).trace()
    assert trace["time"].tolist() == [0, 1, 2, 3]  # where FMI 3's flag ends the run
    assert trace["b.w_out"].tolist() == [wide] * 4
    assert [trace[name][0] for name in ("b.y[1]", "b.y[3]", "c.y[1]", "d.y")] == [1, 3, 10, 3]
    with pytest.raises(InputError, match=f"{wide} does not fit its Integer n_in"):
        traced(scenario(components, {"d.n_in": "a.w_out"}))
    with pytest.raises(InputError, match=r"has 2 elements, but a\.y has 3"):
        traced(scenario(components, {"c.u": "a.y"}))


@LOOPS
def test_units_and_numbers_for_switches_are_converted(tmp_path, loop):
    a = vessel(tmp_path / "a.fmu", units={"y": "degC"})
    b = vessel(tmp_path / "b.fmu", units={"u": "degF"})
    components = {"a": {"fmu": a, "parameters": {"gain": 100, "leak": 0}}, "b": {"fmu": b}}
    links = {"b.u": "a.y", "b.b_in": "a.above", "b.n_in": "a.b_out", "a.b_in": "a.steps"}
    trace = traced(scenario(components, links, stop_time=3), loop)
    np.testing.assert_allclose(trace["b.y"], 212)
    assert trace["b.b_out"].tolist() == trace["b.n_out"].tolist() == [0, 0, 1, 1]


def test_a_fixed_step_is_kept_or_warned_of(tmp_path, caplog):
    components = {"a": {"fmu": vessel(tmp_path / "a.fmu", fixed=0.25)}}
    assert traced(scenario(components))["a.steps"][-1] == 24
    traced(scenario(components, step=0.6))
    assert "a works in steps of 0.25 s, which do not fit the run's 0.6 s" in caplog.text


def test_model_exchange_with_state_and_time_events(tmp_path):
    fmu = vessel(tmp_path / "me.fmu", "ModelExchange")
    values = {"u": 2, "leak": 0.5, "brim": 3, "at": 3.25}
    trace = traced(scenario({"a": {"fmu": fmu, "parameters": values}}, step=0.5, stop_time=8))
    time, filling = trace["time"], 2 * np.log(4)
    since = np.where(time < 3.25, time, time - 3.25) % filling
    np.testing.assert_allclose(trace["a.x"], 4 * (1 - np.exp(-since / 2)), atol=1e-5)
    theirs = fmpy.simulate_fmu(
        fmu, False, stop_time=8, output_interval=0.5, start_values=values, record_events=False
    )
    assert trace["a.spills"].tolist() == theirs["spills"].tolist()


def test_model_exchange_takes_inputs_ends_and_fails(plain, tmp_path):
    fmu = vessel(tmp_path / "me.fmu", "ModelExchange")
    components = {"a": fated(fmu, "ends", 4), "b": {"fmu": plain}}
    trace = traced(scenario(components, {"a.u": "b.x"}))
    np.testing.assert_allclose(trace["a.x"], [0, 0, 1, 3, 6], atol=1e-6)
    with pytest.raises(InputError, match="failed at 2 s: vessel: the seal burst"):
        traced(scenario({"a": fated(fmu, "fails", 1e9)}))
