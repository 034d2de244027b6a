"""The plants of small_plants.c as FMUs."""

import re
import zipfile
from functools import cache
from pathlib import Path
from xml.sax.saxutils import quoteattr

import fmpy
from fmpy import fmi2, fmi3

from fmu_detector.fmi.compiler import compile_library

from .tools import need_compiler

# States; inputs; outputs; parameters; Booleans. A name may have a start value, and a local one a !.
PLANTS = {
    "radiator": "core.T load.T energy; power; T_degC; load.C=2000; fan:input hot:output",
    "tanks": "h[1] h[2]; inflow; upper lower;; tilted:output",
    "thermostat": "room.T;; sensor.T! ramp.y!; ramp.height=1; control.on:local",
    "ball": "h v;; height;;",
    "spring": "s v force; push; position;; boost:input far:output",
    "friction": "w; torque; speed;;",
    "daylight": "T; heat; reading;;",
    "fragile": "h; inflow=0.5; level;;",
    "loop": "w pi.x; wanted; speed pi.y!;;",
    "cone": "h; pump; level;;",
    "reactor": "T c; coolant=295; reading;;",
}


@cache
def _binary():
    need_compiler()
    source = Path(__file__).with_suffix(".c").read_text()
    both = {f"fmi{v}{name}" for name in re.findall(r"BOTH\((\w+)", source) for v in (2, 3)}
    classes = (fmi2.FMU2Slave, fmi2.FMU2Model, fmi3.FMU3Model)
    names = {name for each in classes for name in dir(each) if re.match("fmi[23][A-Z]", name)}
    idle = sorted(name for name in names - both if not re.search(rf"\b{name}[(,]", source))
    source += "".join(f"int {name}(void) {{ return 0; }}\n" for name in idle)
    source = f"#pragma GCC visibility push(default)\n{source}"
    return compile_library({"plants.c": source.encode()}, "plants.c").read_bytes()


def _variables(plant):
    """Each one's name, reference, causality, type and further attributes."""
    states, inputs, outputs, parameters, flags = (part.split() for part in PLANTS[plant].split(";"))
    for at, name in enumerate(states):
        yield name, at, "local", "Real", 'unit="K" min="0"' if name.endswith(".T") else ""
    for at, name in enumerate(states):
        yield f"der({name})", 4 + at, "local", "Real", f'derivative="@{at}"'
    for first, causality, entries in ((8, "input", inputs), (14, "parameter", parameters)):
        for at, entry in enumerate(entries):
            name, _, start = entry.partition("=")
            yield name, first + at, causality, "Real", f'start="{start or 0}"'
    for at, name in enumerate(outputs):
        yield name.rstrip("!"), 10 + at, "local" if "!" in name else "output", "Real", ""
    for at, entry in enumerate(flags):
        name, causality = entry.split(":")
        yield name, 100 + at, causality, "Boolean", 'start="false"' * (causality == "input")


def small_plant(folder, plant, kind="ModelExchange", fmi=2, description="A plant"):
    variables, rates = [], []
    for place, (name, reference, causality, declared, keys) in enumerate(_variables(plant), 1):
        changes = {"parameter": "fixed"}.get(causality, "continuous")
        changes = "discrete" if declared == "Boolean" else changes
        common = (
            f'name="{name}" valueReference="{reference}" causality="{causality}" '
            f'variability="{changes}" description={quoteattr(f"{description}: {name}")}'
        )
        keys = re.sub(r"@(\d)", lambda state: str(int(state[1]) + (fmi == 2)), keys)
        if fmi == 2:
            variables.append(f"<ScalarVariable {common}><{declared} {keys}/></ScalarVariable>")
            rates += [f'<Unknown index="{place}"/>'] * ("derivative" in keys)
        else:
            variables.append(f"<{declared.replace('Real', 'Float64')} {common} {keys}/>")
            rate = f'<ContinuousStateDerivative valueReference="{reference}"/>'
            rates += [rate] * ("derivative" in keys)
    number = list(PLANTS).index(plant)
    head, structure = (
        (
            f'guid="{number}" numberOfEventIndicators="1"',
            f"<Derivatives>{''.join(rates)}</Derivatives>",
        )
        if fmi == 2
        else (
            f'instantiationToken="{number}"',
            f'{"".join(rates)}<EventIndicator valueReference="0"/>',
        )
    )
    free = 'canHandleVariableCommunicationStepSize="true"' * (kind == "CoSimulation")
    text = f"""<fmiModelDescription fmiVersion="{fmi}.0" modelName="{plant}" {head}
    description={quoteattr(description)}><{kind} modelIdentifier="plants" {free}/>
    <ModelVariables>{"".join(variables)}</ModelVariables>
    <ModelStructure>{structure}</ModelStructure></fmiModelDescription>"""
    path, platform = (
        Path(folder, f"{plant}.fmu"),
        fmpy.platform if fmi == 2 else fmpy.platform_tuple,
    )
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("modelDescription.xml", text)
        archive.writestr(f"binaries/{platform}/plants{fmpy.sharedLibraryExtension}", _binary())
    return path
