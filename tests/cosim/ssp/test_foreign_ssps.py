"""Other tools' SSPs, against values worked out by hand from the standard's rules."""

import random
import re

import numpy as np
import pytest

import cosim
from cosim.orchestrator.program import Program
from cosim.runs.opening import opened
from fmu_detector import InputError

from support.foreign import traced, vessel, vessel_3
from support.ssp_text import (
    binding,
    component,
    connectors,
    document,
    line,
    link,
    parameter_set,
    stepping,
    system,
    table,
    write_ssp,
    xml,
)


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("fmus")
    return {
        "vessel.fmu": vessel(folder / "a.fmu"),
        "metric.fmu": vessel(folder / "b.fmu", units={"u": "m", "y": "m", "at": "s", "gain": "m"}),
        "reversed.fmu": vessel(folder / "c.fmu", items=("fast", "slow", "off")),
        "three.fmu": vessel_3(folder / "d.fmu"),
    }


@pytest.fixture
def packed(files, tmp_path):
    def pack(elements, links=(), *inner, extra=None, beside="", name="x.ssp", **keys):
        top = system("top", elements, links, *inner)
        return write_ssp(tmp_path / name, top, files | (extra or {}), beside, **keys)

    return pack


def firsts(path, *names):
    trace = traced(path)
    return [trace[name][0] for name in names]


def test_nested_systems_connectors_and_any_name(packed):
    inner = system(
        "in.ner",
        [component("Tank (1)", binding({"gain": 3})), component("../up")],
        [
            link("in", "Tank (1):u", line(2)),
            link("in", "../up:u"),
            link("out", "Tank (1):y", line(1, 1)),
        ],
        connectors(**{"in": "input", "out": "output"}),
    )
    path = packed(
        [component("=sum"), inner, component("a", binding({"gain": 5}))],
        [link("a:y", "in.ner:in"), link("=sum:u", "in.ner:out"), link("=sum:y", "total", line(10))],
        connectors(total="output"),
    )
    names = "in.ner.Tank (1).y", "in.ner.../up.y", "in.ner.out", "_=sum.y", "top.total"
    assert firsts(path, *names) == [30, 5, 31, 31, 310]


def test_outer_and_later_bindings_win_and_connectors_pass_values_on(packed, caplog):
    inner = system(
        "s",
        [component(name, binding({"gain": 2, "nothing": 1})) for name in "abcd"],
        [link("k", "d:gain", line(10))],
        connectors(k="parameter"),
        binding({"b.gain": 3, "c.gain": 3, "k": 7}),
    )
    outer = binding({"s.c.gain": 4, "s.k": 8, "s.a.y": 9}) + binding({"gain": 5}, prefix="s.c.")
    assert firsts(packed([inner], (), outer), *(f"s.{k}.y" for k in "abcd")) == [2, 3, 5, 80]
    assert "s.a.nothing" in caplog.text
    assert "s.a.y" in caplog.text


def test_parameter_mappings_units_and_types(packed):
    values = {
        "length": ("Real", 250, "cm"),
        "pace": ("Enumeration", "quick"),
        "count": ("Int32", 1),
        "on": ("Boolean", "false"),
        "c.gain": 99,  # a mapping does not name it, so it is not applied
    }
    entries = [
        ("length", "a.gain", line(2, 1), "false"),
        ("length", "b.gain", "", "true"),
        ("pace", "c.option", table("Enumeration", quick="fast"), "false"),
        ("count", "c.n_in", table("Integer", _1=40), "false"),
        ("on", "c.b_in", table("Boolean", false="true"), "false"),
    ]
    mapping = xml(
        "ssm:ParameterMapping",
        *(
            xml("ssm:MappingEntry", how, source=source, target=target, suppressUnitConversion=bare)
            for source, target, how, bare in entries
        ),
    )
    path = packed(
        [*(component(name, source="resources/metric.fmu") for name in "ab"), component("c")],
        (),
        binding(
            {}, xml("ssd:ParameterMapping", source="resources/m.ssm"), source="resources/v%20.ssv"
        ),
        extra={"m.ssm": document(mapping), "v .ssv": document(parameter_set(values))},
    )
    names = "a.y", "b.y", "c.y", "c.chosen", "c.n_out", "c.b_out"
    assert firsts(path, *names) == [6, 250, 1, 2, 40, True]


@pytest.mark.parametrize("loop", ["plain", "compiled"])
def test_connections_convert_units_then_transform(packed, loop):
    span = xml("ssc:Unit", xml("ssc:BaseUnit", m=1, factor=0.25), name="span")
    source = binding({"gain": 5, "n_in": ("Integer", 3), "option": ("Enumeration", "fast")})
    path = packed(
        [
            component("a", source, source="resources/metric.fmu"),
            *(component(k, connectors(u=f"input {u}")) for k, u in (("b", "mm"), ("c", "span"))),
            component("d", connectors(u="input mm"), source="resources/reversed.fmu"),
        ],
        [
            link("a:y", "b:u"),
            link("a:y", "c:u", line(2, 1)),
            link("a:y", "d:u", suppressUnitConversion="true"),
            link("a:n_out", "b:n_in", table("Integer", _3=-4)),
            link("a:n_out", "c:n_in", table("Integer", _2=9)),
            link("a:b_out", "b:b_in", table("Boolean", false="true", true="false")),
            link("a:chosen", "b:option", table("Enumeration", fast="slow")),
            link("a:chosen", "d:option"),
        ],
        stepping(1),
        beside=xml("ssd:Units", span),
    )
    trace = traced(path, loop)
    expected = {"b.y": 5000, "c.y": 41, "d.y": 5, "b.n_out": -4, "c.n_out": 3, "b.b_out": True}
    for name, value in (expected | {"b.chosen": 1, "d.chosen": 1}).items():
        assert trace[name].tolist() == [value] * 3, name


def test_the_highest_binding_wins_along_a_chain_of_connectors(packed):
    def inner(name):
        links = [link("k", "b:gain")]
        return system(name, [component("b")], links, connectors(k="parameter"), binding({"k": 2}))

    middle = system(
        "m", [inner("s")], [link("j", "s:k")], connectors(j="parameter"), binding({"j": 3})
    )
    path = packed(
        [inner("s"), inner("t"), middle, middle.replace('name="m"', 'name="n"')],
        (),
        binding({"s.b.gain": 5, "m.s.k": 7}),
    )
    assert firsts(path, "s.b.y", "t.b.y", "m.s.b.y", "n.s.b.y") == [5, 2, 7, 3]


@pytest.mark.parametrize(("unit", "expected"), [("mm", 2001), ("Pa", 3)])
def test_a_systems_connector_with_no_unit_has_that_behind_it(packed, unit, expected):
    """So a transformation on the way in acts as it does with no system around the FMU."""
    a = component("a", source="resources/metric.fmu")
    b = component("b", connectors(u=f"input {unit}"))
    path = packed(
        [
            a,
            b,
            b.replace('name="b"', 'name="c"'),
            system("into", [b], [link("in", "b:u", line(2, 1))], connectors(**{"in": "input"})),
            system("from", [a], [link("a:y", "out", line(2, 1))], connectors(out="output")),
        ],
        [link("a:y", "b:u", line(2, 1)), link("a:y", "into:in"), link("from:out", "c:u")],
    )
    converted = 3000 if unit == "mm" else 3
    assert firsts(path, "b.y", "into.b.y", "c.y") == [expected, expected, converted]


@pytest.mark.parametrize("between", ["", "output gal"])
def test_two_units_of_one_name_are_converted_by_their_definitions(packed, tmp_path, between):
    extra = {}
    for name, litres in (("us.fmu", 3.785411784), ("uk.fmu", 4.54609)):
        unit = xml("Unit", xml("BaseUnit", m=3, factor=litres / 1000), name="gal")
        extra[name] = vessel(tmp_path / name, units={"u": "gal", "y": "gal"}, definitions=unit)
    a = component("a", between and connectors(y=between), source="resources/us.fmu")
    path = packed([a, component("b", source="resources/uk.fmu")], [link("a:y", "b:u")], extra=extra)
    assert firsts(path, "b.y") == [pytest.approx(3.785411784 / 4.54609)]


def test_ssp_2_arrays_and_wide_integers(packed):
    size, three = {"size": ("UInt64", 3)}, "resources/three.fmu"
    values = {"u": ("Float64", "1 2 3"), "w_in": ("UInt64", 2**64 - 1)} | size
    path = packed(
        [
            component("a", binding(values), source=three),
            component("b", binding(size), source=three),
            component("c"),
        ],
        [link("a:y", "b:u", line(2)), link("b:y", "c:u", startIndices=0), link("b:y", "all")],
        connectors(all="output"),
    )
    assert firsts(path, "a.w_out", "b.y[3]", "c.y", "top.all[2]") == [2**64 - 1, 6, 2, 4]


def test_signal_dictionaries_and_ssps_within_ssps(packed):
    held = packed(
        [component("a", binding({"gain": 2}))], [link("a:y", "out")], connectors(out="output"),
        name="held.ssp",
    )  # fmt: skip
    entries = xml("ssb:SignalDictionary", xml("ssb:DictionaryEntry", xml("ssc:Real"), name="flow"))
    reference = xml("ssd:SignalDictionaryReference", name="bus", dictionary="signals")
    path = packed(
        [
            component("sub", binding({"a.gain": 6}), source="resources/held.ssp"),
            reference,
            system("s", [reference, component("b")], [link("b:u", "bus:flow")]),
        ],
        [link("sub:out", "bus:flow")],
        xml("ssd:SignalDictionaries", xml("ssd:SignalDictionary", entries, name="signals")),
        extra={"held.ssp": held},
    )
    assert firsts(path, "s.b.y") == [6]


def test_the_step_is_the_one_asked_for(packed, caplog):
    inner = system("s", [component("a")], (), stepping(0.1))
    trace = traced(packed([inner], (), stepping(0.5)))
    assert trace["time"].tolist() == [0, 0.5, 1, 1.5, 2]
    assert trace["s.a.steps"].tolist() == [0, 5, 10, 15, 20]
    algorithm = xml("FixedStepAlgorithm", baseStepSize=0.25, xmlns="urn:a-third-tool")
    notes = xml("ssd:Annotations", xml("ssc:Annotation", algorithm, type="third"))
    experiment = xml("ssd:DefaultExperiment", notes, startTime=3, stopTime=4)
    trace = traced(packed([component("a")], beside=experiment, stop=None))
    np.testing.assert_equal(trace["time"], [3, 3.25, 3.5, 3.75, 4])
    assert "asks for no step" not in caplog.text
    assert len(traced(packed([component("a")], stop=None))["time"]) == 501
    assert "asks for no step" in caplog.text
    assert "names no stopTime" in caplog.text


A, B = component("a"), component("b")
RING = system("s", [], [link("i", "o")], connectors(i="input", o="output"))


@pytest.mark.parametrize(
    ("elements", "links", "words"),
    [
        ([A, B], [link("a:yy", "b:u")], r"line \d+ of .*a has no connector 'yy'; did you mean 'y'"),
        ([A, B], [link("c:y", "b:u")], "there is no element 'c'"),
        ([A, B], [link("a:y", "b:x")], "b.x cannot be set"),
        ([A, B], [link("a:y", "b:n_in")], "is Integer, but a.y is Real"),
        ([A, B], [link("a:y", "b:u", line("x"))], "factor must be a number"),
        ([A, A], [], "'a' is empty or taken"),
        ([A, RING], [link("s:o", "s:i"), link("s:o", "a:u")], "feeds itself"),
        ([RING], [], "holds no FMU"),
        ([component("a", source="../a.fmu")], [], "is not a file inside the SSP"),
        ([component("a", source="proxy://x?a.fmu")], [], "is an address"),
        ([component("a", source="SystemStructure.ssd")], [], "does a system hold itself"),
        ([component("a", binding({"option": ("Enumeration", "fats")}))], [], "did you mean 'fast'"),
        ([component("a", binding({"gain": "1 2"}))], [], "has 2 values for 1 element of"),
        (
            [component("a", connectors(y="output s")), component("b", connectors(u="input m"))],
            [link("a:y", "b:u")],
            "s cannot be converted to m",
        ),
    ],
)
def test_what_is_wrong_is_named(packed, elements, links, words):
    with pytest.raises(InputError, match=words):
        cosim.simulate(packed(elements, links))


def test_no_damaged_attribute_gives_a_traceback(files, tmp_path):
    mapping = xml("ssm:MappingEntry", table("Integer", _1=2), source="n", target="s.b.n_in")
    inner = system(
        "s",
        [component("b", binding({"gain": ("Real", 2, "m"), "option": ("Enumeration", "fast")}))],
        [link("i", "b:u", line(2, 1)), link("b:y", "o"), link("k", "b:leak")],
        connectors(i="input mm", o="output", k="parameter"),
        stepping(0.5),
    )
    top = system(
        "top",
        [
            component("a", connectors(y="output m")),
            inner,
            component("v", source="resources/three.fmu"),
        ],
        [link("a:y", "s:i"), link("s:o", "out"), link("s:o", "v:u", endIndices=1)],
        connectors(out="output"),
        binding({"s.k": 1, "v.size": ("UInt64", 3), "v.u": "1 2 3", "a.b_in": ("Boolean", 1)}),
        binding({"n": ("Integer", 1)}, xml("ssd:ParameterMapping", mapping)),
    )
    path, rng = tmp_path / "x.ssp", random.Random(1)
    values = list(re.finditer(r'(?<==")[^"]*', top))
    odd = ["", "-1", "0", "1e400", "nan", "9" * 400, "1 2", ".", "[", "#", "%00", "1e-320"]
    odd += [found[0] for found in values]
    outcomes = set()
    for attempt in range(120):
        found = rng.choice(values)
        text = (
            top[: found.start()] + rng.choice(odd[:12] if attempt % 2 else odd) + top[found.end() :]
        )
        write_ssp(path, text, files)
        try:
            with opened(path) as read:
                outcomes.add(bool(Program(read).columns))
        except InputError:
            outcomes.add(False)
    assert outcomes == {True, False}
