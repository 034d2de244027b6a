"""FMUs that this project's exporter had no hand in."""

import re
import sys
import zipfile
from functools import cache
from pathlib import Path

import fmpy
from fmpy import fmi2, fmi3
from pythonfmu import FmuBuilder

import cosim
from cosim.orchestrator.simulation import Simulation, gathered
from cosim.runs.opening import opened
from fmu_detector import make_model
from fmu_detector.fmi.compiler import compile_library

from .tools import need_compiler

# A room under a thermostat, which takes one Euler step for each call, as OpenModelica's FMUs do.
ROOM = """
from pythonfmu import Fmi2Causality, Fmi2Slave, Real


class Room(Fmi2Slave):
    def __init__(self, **arguments):
        super().__init__(**arguments)
        self.heat = self.heat_feedback = 5.0
        self.burner, self.draught = 1.0, 0.0
        for name in ("heat_feedback", "draught"):
            self.register_variable(Real(name, causality=Fmi2Causality.input))
        for name in ("heat", "burner"):
            self.register_variable(Real(name, causality=Fmi2Causality.output))

    def do_step(self, time, step):
        self.heat += step * (4 * self.burner - 0.3 * self.heat)
        if self.steps_to(time + step):
            self.burner = float(self.heat_feedback < 7)
        return True

    def steps_to(self, time):
        return abs(time - round(time)) < 1e-6
"""


def python_fmu(folder, name, source, **options):
    search_path = sys.path.copy()
    (folder / f"{name}.py").write_text(source)
    built = FmuBuilder.build_FMU(folder / f"{name}.py", folder, **options)
    sys.path[:] = search_path
    return built


FATES = {
    "ends": 1,
    "ends within": 2,
    "fails": 3,
    "aborts": 4,
    "exits": 5,
    "discards": 6,
    "at start": 7,
    "gives up": 8,
    "prints": 9,
}
# Each type's variables in the order of vessel.c, as name, causality and start.
_VESSEL = {
    "Real": "u input 1, gain parameter 1, y output, x output, leak parameter 0, at parameter 1e9, "
    "stop output, steps output, brim parameter 1e9, slope local",
    "Integer": "n_in input 0, n_out output, fate parameter 0, above output, length output, "
    "option input 1, chosen output, spills output",
    "Boolean": "b_in input false, b_out output",
    "String": "s_in input a, s_out output",
}
_VESSEL_3 = """<fmiModelDescription fmiVersion="3.0" modelName="vessel" instantiationToken="v">
<CoSimulation modelIdentifier="vessel"/><ModelVariables>
<UInt64 name="size" valueReference="1" causality="structuralParameter"
variability="fixed" start="2"/>
<UInt64 name="w_in" valueReference="2" causality="input" variability="discrete" start="0"/>
<UInt64 name="w_out" valueReference="3" causality="output" variability="discrete"/>
<Float64 name="u" valueReference="4" causality="input" start="10 20">
<Dimension valueReference="1"/></Float64>
<Float64 name="y" valueReference="5" causality="output"><Dimension valueReference="1"/></Float64>
</ModelVariables><ModelStructure><Output valueReference="3"/><Output valueReference="5"/>
</ModelStructure></fmiModelDescription>"""


@cache
def _binary():
    need_compiler()
    source = Path(__file__).with_name("vessel.c").read_text()
    classes = (fmi2.FMU2Slave, fmi2.FMU2Model, fmi3.FMU3Slave)
    names = {name for each in classes for name in dir(each) if re.match("fmi[23][A-Z]", name)}
    idle = sorted(name for name in names if not re.search(rf"\b{name}[(,]", source))
    source += "".join(f"int {name}(void) {{ return 0; }}\n" for name in idle)
    source = f"#pragma GCC visibility push(default)\n{source}"
    return compile_library({"vessel.c": source.encode()}, "vessel.c").read_bytes()


def _pack(path, description, platform):
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("modelDescription.xml", description)
        archive.writestr(f"binaries/{platform}/vessel{fmpy.sharedLibraryExtension}", _binary())
    return path


def vessel_3(path):
    return _pack(path, _VESSEL_3, fmpy.platform_tuple)


def vessel(
    path,
    kind="CoSimulation",
    names=None,
    units=None,
    items=("slow", "fast"),
    fixed=None,
    definitions="",
):
    """vessel.c as an FMI 2 FMU. ``names`` renames variables, and ``units`` gives them units."""
    variables, outputs = [], []
    for declared, listing in _VESSEL.items():
        for reference, entry in enumerate(listing.split(", ")):
            name, causality, *start = entry.split()
            typed = 'Enumeration declaredType="Pace"' if name in ("option", "chosen") else declared
            typed += f' start="{start[0]}"' if start else ""
            typed += f' unit="{units[name]}"' if name in (units or {}) else ""
            typed += ' derivative="4"' if name == "slope" else ""
            changes = "continuous" if declared == "Real" else "discrete"
            variables.append(
                f'<ScalarVariable name="{(names or {}).get(name, name)}" '
                f'valueReference="{reference}" causality="{causality}" '
                f'variability="{"fixed" if causality == "parameter" else changes}">'
                f"<{typed}/></ScalarVariable>"
            )
            outputs += [f'<Unknown index="{len(variables)}"/>'] * (causality == "output")
    paces = "".join(f'<Item name="{item}" value="{at}"/>' for at, item in enumerate(items, 1))
    step = f'<DefaultExperiment stepSize="{fixed}"/>' if fixed else ""
    free = f'canHandleVariableCommunicationStepSize="{str(not fixed).lower()}"'
    description = f"""<fmiModelDescription fmiVersion="2.0" modelName="vessel" guid="v"
    numberOfEventIndicators="1">
    <{kind} modelIdentifier="vessel" {free if kind == "CoSimulation" else ""}/>
    {definitions and f"<UnitDefinitions>{definitions}</UnitDefinitions>"}
    <TypeDefinitions><SimpleType name="Pace"><Enumeration>{paces}</Enumeration></SimpleType>
    </TypeDefinitions>{step}<ModelVariables>{"".join(variables)}</ModelVariables>
    <ModelStructure><Outputs>{"".join(outputs)}</Outputs>
    <Derivatives><Unknown index="10"/></Derivatives></ModelStructure></fmiModelDescription>"""
    return _pack(path, description, fmpy.platform)


def scenario(components, connections=None, **keys):
    content = {"stop_time": 6, "step": 1, "connections": connections or {}}
    return cosim.make_scenario({**content, "components": components, **keys})


def traced(source, loop="auto", backend=None):
    """A run in this process, which is quicker than in one of its own."""
    with opened(source, backend=backend) as system, Simulation(system, loop) as simulation:
        return gathered(simulation.chunks())


RIG = Path(__file__).parents[1] / "hosts" / "modelica" / "Rig.mo"


def rig_model(level="tank[2].level"):
    """Rig.Awkward, with signals whose types there are not the model's."""
    state = {"noise": 0.01, "disturbance": 1e-4}
    return make_model(
        {
            "name": "Rig",
            "sample_time": 0.5,
            "states": {"level": state | {"path": level}, "tank_1_level": state},
            "inputs": {"feed": {"range": [0.2, 0.4], "path": "'feed \"A\"'"}},
            "outputs": {
                "on": {"equals": "1", "noise": 0.01, "path": "attack"},
                "gear": {"equals": "2", "noise": 0.01},
            },
            "switches": {"high": {"on": "tank_1_level > 2", "path": "stage"}},
            "dynamics": {"time": "continuous", "A": [[-0.1, 0], [0, -0.1]], "B": [[1], [1]]},
        }
    )
