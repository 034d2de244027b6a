"""What recorded logs bring: wandering signals, codes, uneven stamps, timers and set points."""

import numpy as np
import pytest
from scipy.signal import lfilter

import cosim
from cosim import LogOptions

from support.tools import write_log


class Bench:
    """Learns from a table of times and signals, and monitors others."""

    def __init__(self, folder, table, **keys):
        self.folder = folder
        self.learnt = cosim.learn(self.log(table), folder / "m.toml", report=False, **keys)
        self.said = " ".join(each for part in self.learnt.findings.values() for each in part)

    def log(self, table):
        signals = {name: np.array(row, float) for name, row in table.items() if name != "time"}
        times = table.get("time", np.arange(len(next(iter(signals.values())))))
        return write_log(self.folder / "log.csv", times, signals)

    def monitor(self, table):
        log, out = self.log(table), self.folder / "v.csv"
        return cosim.monitor(self.learnt.model, log, out, report=False)

    def alarm(self, table):
        return self.monitor(table).alarm_time

    def why(self, table):
        return self.monitor(table).summary["detectors"]["detector"]["episodes"][0]["explanation"]


def columns(names, rows):
    return dict(zip(names.split(), np.array(rows, float).T, strict=True))


def slow(rng, size, pole, count):
    return lfilter([size * np.sqrt(1 - pole**2)], [1, -pole], rng.normal(size=count))


def test_twins_that_wander_vouch_for_each_other(tmp_path):
    def twins(seed):
        rng = np.random.default_rng(seed)
        a = 60 + np.arange(1200) / 120 + slow(rng, 0.7, 0.98, 1200)
        return {"a": a, "b": a + slow(rng, 0.2, 0.97, 1200)}

    bench, other = Bench(tmp_path, twins(0)), twins(1)
    assert bench.alarm(other) is None
    why = bench.why(other | {"b": other["b"] + np.linspace(0, 2, 1200)})
    assert "the value expected from" in why
    further = bench.monitor({name: values + 12 for name, values in other.items()})
    assert further.alarm_time is None
    assert further.summary["detectors"]["detector"]["status"]["extrapolating"] > 600


def test_a_virtual_sensor_takes_a_lag_and_a_product_and_sees_through_noise(tmp_path):
    def coil(seed, count):
        rng, pole = np.random.default_rng(seed), np.exp(-1 / 16)
        valve, water = np.repeat(rng.uniform(0, 1, (2, count // 25)), 25, axis=1)
        air = 10 * valve * (0.5 + lfilter([1 - pole], [1, -pole], water - 0.5))
        return {"valve": valve, "water": water, "air": air + rng.normal(0, 0.3, count)}

    bench, other = Bench(tmp_path, coil(0, 1500)), coil(1, 500)
    virtual = bench.learnt.model.document["automata"]["air_virtual"]["virtual"]
    found = {(each["signal"], each.get("lag", 0)) for each in virtual["regressors"].values()}
    assert found == {("valve", 0), ("water", 16)}
    assert bench.alarm(other) is None
    assert bench.alarm(other | {"air": other["air"] + np.linspace(0, 0.45, 500)})


def test_a_term_that_the_log_leaves_in_doubt_costs_only_where_it_acts(tmp_path):
    def duct(seed, heat):
        rng = np.random.default_rng(seed)
        inlet, heater = slow(rng, 1, 0.9, 900), heat * (np.abs(np.arange(900) - 750) < 50)
        air = inlet + heater + rng.normal(0, 0.05, 900)
        return {"inlet": inlet, "heater": heater != 0, "air": air}

    bench, cold = Bench(tmp_path, duct(0, 1.5)), duct(1, 0)
    assert bench.learnt.model.document["automata"]["air_virtual"]["virtual"]["alternatives"]
    assert bench.alarm(cold) is None
    assert bench.alarm(cold | {"air": cold["air"] - np.linspace(0, 0.3, 900)})
    weaker = bench.monitor(duct(1, 1.0))
    assert weaker.alarm_time is None
    assert weaker.summary["detectors"]["detector"]["status"]["extrapolating"] > 90


def test_a_sensor_that_is_predictable_in_one_mode_is_held_closely_there(tmp_path):
    def duct(seed, count):
        """With the damper open, the mixed air is outdoor air. Else it is the room's, unmeasured."""
        rng, k = np.random.default_rng(seed), np.arange(count)
        outdoor, room = 10 + slow(rng, 3, 0.98, count), 15 + slow(rng, 4, 0.9, count)
        damper = np.clip(50 + 150 * np.sin(k / 30), 0, 100)
        mixed = room + damper / 100 * (outdoor - room) + rng.normal(0, 0.05, count)
        return {"outdoor": outdoor, "damper": damper, "mixed": mixed}

    bench, other = Bench(tmp_path, duct(0, 1500)), duct(1, 600)
    assert "Once damper has been within 98 to 102 for" in bench.said
    assert bench.alarm(other) is None
    assert "while damper is near 100" in bench.why(
        other | {"mixed": other["mixed"] + np.linspace(0, 1, 600)}
    )


def test_a_mode_that_only_slides_along_a_sensors_cycle_is_not_its_mode(tmp_path):
    """The load follows the crank for most of each turn. The pump first runs only in that part."""
    k, rng = np.arange(2400), np.random.default_rng(0)
    crank = (k + 110) % 220 / 220
    load = np.where(crank < 0.8, crank + rng.normal(0, 0.002, 2400), rng.uniform(0, 1, 2400))
    table = {"load": load, "crank": crank, "other_pump": k % 200 < 60}
    bench = Bench(tmp_path, {name: values[:1200] for name, values in table.items()})
    assert "Once other_pump" not in bench.said
    assert bench.alarm(table) is None
    assert bench.alarm(table | {"load": load + k / 2000})


def test_a_noisy_sensor_may_stand_still_only_where_it_rests(tmp_path):
    rng = np.random.default_rng(0)
    flow, other = rng.normal(10, 0.2, (2, 800)) * (np.arange(800) % 200 < 150)
    bench = Bench(tmp_path, {"flow": flow})
    assert bench.alarm({"flow": other}) is None
    other[230:300] = 10.05
    assert 230 < bench.alarm({"flow": other}) < 260
    assert "exactly 10.05" in bench.why({"flow": other})


def test_a_row_is_held_to_its_range_whatever_the_clock(tmp_path):
    k = np.arange(900)
    pressure = np.where(k % 90 > 70, np.random.default_rng(0).uniform(30, 40, 900), 0)
    bench = Bench(tmp_path, {"time": 5 * k, "p": pressure})
    high = bench.learnt.model.document["states"]["p"]["range"][1]
    assert high < 45
    assert bench.alarm({"time": 5.002 * k, "p": pressure}) is None
    pressure[710] = high + 0.1
    assert bench.alarm({"time": 5.002 * k, "p": pressure}) == pytest.approx(3551, abs=3)


def test_a_command_is_not_blended_between_uneven_rows(tmp_path):
    rng = np.random.default_rng(1)
    times = np.cumsum(rng.choice([0.047, 0.055, 0.062, 0.11], 900, p=[0.35, 0.3, 0.2, 0.15]))
    drive = np.array([0, 3, 1, 0])[(times // 2 % 4).astype(int)]
    table = {"time": times, "drive": drive, "speed": 10 * drive + rng.normal(0, 0.1, 900)}
    bench = Bench(tmp_path, table)
    found = bench.learnt.signals["drive"]
    assert (found.kind, found.low, found.high) == ("command", 0, 3)
    assert bench.alarm(table) is None
    assert bench.alarm(table | {"speed": table["speed"] + (times > 30)})


def tank(seed, count=900, gaps=(5,), codes=(0, 1)):
    """The pump looks at the level each second. A third code shows for 10 s after a change."""
    rng, level, pump, since, due, rows = np.random.default_rng(seed), 50.0, 1, 99, 0, []
    for time in range(5 * count):
        wanted = 0 if level > 80 else 1 if level < 20 else pump
        pump, since = wanted, 0 if wanted != pump else since + 1
        if time == due:
            code = codes[2] if codes[2:] and since < 10 else codes[pump]
            rows.append((time, level + rng.uniform(-0.2, 0.2), code))
            due += rng.choice(gaps)
        level += (0.3 if pump else -0.22) + rng.normal(0, 0.02)
    return columns("time level pump", rows)


def drifted(table, name, size):
    return table | {name: table[name] + np.linspace(0, size, len(table[name]))}


def test_uneven_rows_cost_only_the_motion_over_the_time_in_doubt(tmp_path):
    even, uneven = (Bench(tmp_path, tank(0, gaps=gaps)) for gaps in ((5,), (4, 5, 6)))
    assert uneven.learnt.signals["level"].offset < 1.5 * even.learnt.signals["level"].offset
    other = tank(1, 400, (4, 5, 6))
    for bench in (even, uneven):
        assert bench.alarm(other) is None
        jumped = other | {"level": other["level"] + 3.5 * (other["time"] > 720)}
        assert 715 < bench.alarm(jumped) < 750


@pytest.mark.parametrize(("codes", "words"), [((1, 2), {}), ((20, 10), {"20": 0, "10": 1})])
def test_two_codes_are_a_switch(tmp_path, codes, words):
    plain = Bench(tmp_path, tank(0))
    coded = Bench(tmp_path, tank(0, codes=codes), options=LogOptions(words=words))
    assert coded.learnt.findings == plain.learnt.findings
    other = tank(1, 300, codes=codes)
    assert coded.alarm(other) is None
    assert coded.alarm(drifted(other, "level", 4))
    other["pump"][100] = 7
    assert "pump has the code 7" in str(coded.monitor(other).summary)


def test_three_codes_are_modes(tmp_path):
    bench, other = Bench(tmp_path, tank(0, codes=(1, 2, 0))), tank(1, 300, codes=(1, 2, 0))
    assert "While pump_is_2 is on, level is" in bench.said
    assert bench.alarm(other) is None
    assert bench.alarm(drifted(other, "level", 5))
    assert bench.alarm(drifted(other, "level", -5))


def oven(enabled_for, count=1200):
    """A timer enables a heater, which then keeps the oven between 150 and 200."""
    rng, time, value, heater, rows, due = np.random.default_rng(2), 0, 40.0, False, [], 0
    while len(rows) < count:
        enabled = time % 1800 < enabled_for
        heater = enabled and (value < 150 or (heater and value < 200))
        if time >= due:
            rows.append((time, value + rng.uniform(-0.3, 0.3), enabled, heater))
            due = time + rng.choice([8, 10, 10, 10, 10, 12])
        value, time = value + 0.006 * (40 - value) + 1.6 * heater, time + 1
    return columns("time T enabled heater", rows)


def test_a_trip_is_found_under_its_timer_whose_own_ends_are_no_trips(tmp_path):
    bench = Bench(tmp_path, oven(700))
    assert "While enabled is on, heater turns on as T falls to 150," in bench.said
    assert "T_dynamics" in bench.learnt.text
    assert not {"enabled_edges", "enabled_levels"} & bench.learnt.model.document["automata"].keys()
    assert bench.alarm(oven(740, 400)) is None
    assert bench.alarm(drifted(oven(700, 400), "T", -6))


def room(seed, count, stops=0.0):
    """A heater that works within ±2 of a set point, and may be stopped early."""
    rng, value, heater, rows = np.random.default_rng(seed), 20.0, True, []
    targets = np.repeat(rng.choice([18, 20, 23, 26] if not stops else [20], count // 250), 250)
    for target in targets:
        heater = value < target - 2 or (heater and value < target + 2 and rng.uniform() > stops)
        rows.append((value + rng.uniform(-0.02, 0.02), target, heater))
        value += (0.15 if heater else -0.12) + rng.normal(0, 0.01)
    return columns("T target heater", rows)


@pytest.mark.parametrize(
    ("stops", "words"), [(0, "as T - target rises to 2"), (0.01, "as T rises to 22")]
)
def test_a_trip_may_follow_a_set_point_or_hold_on_most_passes(tmp_path, stops, words):
    bench, other = Bench(tmp_path, room(0, 2500, stops)), room(1, 500, stops)
    assert words in bench.said
    assert bench.alarm(other) is None
    assert bench.alarm(drifted(other, "T", 0.6))
