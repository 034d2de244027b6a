"""What a user should know before a tool with diagrams imports a block's FMU."""

from .block import BlockSpec
from .modelica_names import KEYWORDS

# What OpenModelica's importer declares in the model that it wraps around an FMU.
_WRAPPER_NAMES = frozenset({
    "FMI2ModelExchange", "Modelica", "booleanEventInputVariables", "booleanInputVariables",
    "callEventUpdate", "debugLogging", "flowEnterInitialization", "flowInitInputs",
    "flowInitialized", "flowParamsStart", "flowStartTime", "flowStatesInputs", "flowTime",
    "fmi2Functions", "fmi2me", "fmi_x", "fmi_x_new", "fmi_z", "fmi_z_positive", "fmuWorkingDir",
    "logLevel", "newStatesAvailable", "nextEventTime", "numberOfContinuousStates",
    "numberOfEventIndicators", "realEventInputVariables", "realInputVariables", "triggerDSSEvent",
})  # fmt: skip
_FITTING = 7  # the connectors that this importer can place on one side of its icon
_MOST_USED = ("alarm", "alarm_time", "status")


def name_warnings(spec: BlockSpec) -> list[str]:
    return [
        f"{spec.source}: '{port.name}' is a reserved name in "
        f"{'Modelica (a keyword)' if port.name in KEYWORDS else 'an imported Modelica block'}, so "
        "OpenModelica's importFMU cannot load this FMU. Rename it in the model."
        for port in spec.ports
        if port.name in KEYWORDS or port.name in _WRAPPER_NAMES
    ]


def icon_advice(spec: BlockSpec) -> list[str]:
    outputs = [port.name for port in spec.ports if port.causality == "output"]
    if len(outputs) <= _FITTING:
        return []
    example = ",".join(_MOST_USED if spec.role == "detector" else outputs[:2])
    return [
        f"In a diagram, its {len(outputs)} outputs crowd the icon. To give only some a connector, "
        f"add --outputs {example}."
    ]
