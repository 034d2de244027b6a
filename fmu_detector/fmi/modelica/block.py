"""A block as Modelica source: the class that users see, and the calls of its C."""

from ..block import Port
from . import graphics, syntax
from .face import PITCH, Face
from .sources import ENTRY, Sources
from .syntax import annotation, array, escaped, literal, name, nested, string

_NEVER = "1e100"


def block_class(face: Face) -> str:
    """Its own names start with an underscore, as no port's can."""
    spec, calls = face.spec, f"Internal.{face.name}Calls"
    parameters, inputs, outputs = face.ports("parameter"), face.ports("input"), face.ports("output")
    wakers = ["_turn == 1", f"_turn == {face.turn}"]
    for port in inputs:
        if port.kind == "Boolean":
            wakers += [name(port.name), f"not {name(port.name)}"]
    arguments = f"_memory, _start, time, _turn == 1, _turn == {face.turn}, {_as_reals(inputs)}"
    held = {} if face.follows else face.passes
    followed = [
        source
        for source in face.passes.values()
        if face.follows and face.port(source).kind == "Real"
    ]
    hidden = [
        *([f"parameter Boolean _idle = {face.idle};"] if face.idle else []),
        *(f"discrete Real _taken_{p}(start = 0, fixed = true);" for p in followed),
        f"{calls}.Memory _memory = {calls}.Memory(getInstanceName(), {_as_reals(parameters)});",
        'parameter Real _start(unit = "s", fixed = false) "Time of the first sample";',
        *(
            f'parameter {face.port(p).kind} _first_{p}(fixed = false) "Until the first sample";'
            for p in held
        ),
        'Boolean _tick(start = false, fixed = true) "Changes at each sample";',
        'Integer _turn(start = 0, fixed = true) "Counts the iterations of that event";',
        'Boolean _sampled(start = false, fixed = true) "The first sample has been taken";',
        f"discrete Real _outputs[{len(outputs)}];",
    ]
    initial = [
        # Even an event that changes nothing restarts the solver, and so alters the plant's result.
        f"_start = if _idle then {_NEVER} else time;" if face.idle else "_start = time;",
        *(f"_first_{output} = {name(source)};" for output, source in held.items()),
        f"_outputs = {calls}.start(_memory);",
    ]
    equations = [
        f"when sample(_start, {literal(spec.period)}) then",
        "  _tick = not pre(_tick);",
        "end when;",
        "_turn = if change(_tick) then 1",
        f"  elseif pre(_turn) > 0 and pre(_turn) < {face.turn} then pre(_turn) + 1 else 0;",
        "// The C also sees each edge of a Boolean, so that no pulse between samples is lost.",
        f"when {array(wakers)} then",
        f"  _outputs = {calls}.update({arguments});",
        *(
            f"  _taken_{p} = if _turn == {face.turn} then {name(p)} else pre(_taken_{p});"
            for p in followed
        ),
        f"  _sampled = pre(_sampled) or _turn == {face.turn};",
        "end when;",
        "// Through pre(), so that no algebraic loop closes through this block.",
        *(_output_equation(face, port, at + 1) for at, port in enumerate(outputs)),
    ]
    info = [*(f"<p>{paragraph}</p>" for paragraph in face.info), *_table(face)]
    return "\n".join(
        [
            f"block {face.name} {string(spec.description)}",
            nested(_declaration(face, port) for port in (*parameters, *inputs, *outputs)),
            "protected",
            nested(hidden),
            "initial equation",
            nested(initial),
            "equation",
            nested(equations),
            nested([annotation(*face.layers(), syntax.documentation(info))]),
            f"end {face.name};",
        ]
    )


def calls_package(face: Face, sources: Sources, library: str) -> str:
    include = string(f'#include "{sources.folder}/{ENTRY}"')
    folder = string(f"modelica://{library}/Resources/Include")
    found = f"annotation(Include = {include}, IncludeDirectory = {folder});"
    c, count = f"{sources.prefix}external", len(face.ports("output"))
    return f"""\
package {face.name}Calls "The C of {face.name}"
  class Memory
    extends ExternalObject;
    function constructor
      input String name;
      input Real parameters[:];
      output Memory memory;
      external "C" memory = {c}_new(name, parameters)
        {found}
    end constructor;
    function destructor
      input Memory memory;
      external "C" {c}_free(memory)
        {found}
    end destructor;
  end Memory;

  impure function start "Reads the outputs, and changes nothing"
    input Memory memory;
    output Real outputs[{count}];
    external "C" {c}_start(memory, outputs)
      {found}
  end start;

  impure function update
    input Memory memory;
    input Real first;
    input Real now;
    input Boolean publishing;
    input Boolean sampling;
    input Real inputs[:];
    output Real outputs[{count}];
    external "C" {c}_update(memory, first, now, publishing, sampling, inputs, outputs)
      {found}
  end update;
end {face.name}Calls;"""


def _as_reals(ports: list[Port]) -> str:
    """Modelica has no literal for an empty array, so that one holds a number that is never read."""
    items = [
        f"if {name(p.name)} then 1.0 else 0.0" if p.kind == "Boolean" else name(p.name)
        for p in ports
    ]
    return array(items or ["0.0"])


def _declaration(face: Face, port: Port) -> str:
    unit = syntax.unit(port.unit)
    declared = name(port.name) + (f"(unit = {string(unit)})" if unit else "")
    text = string(port.description + (f" [{port.unit}]" if port.unit and not unit else ""))
    notes = []
    if port.causality == "parameter":
        declared = f"parameter {port.kind} {declared} = {literal(port.start or 0, port.kind)}"
        if port.name in face.groups:
            notes.append(f"Dialog(group = {string(face.groups[port.name])})")
        if choices := face.choices.get(port.name):
            listed = ", ".join(f"choice = {at} {string(word)}" for at, word in choices.items())
            notes.append(f"choices({listed})")
    else:
        declared = f"Internal.{port.kind}{port.causality.title()} {declared}"
        if unit and face.spec.is_difference(port):
            notes.append("absoluteValue = false")
        if port.name in face.places:
            notes.append(graphics.placement(face.places[port.name], PITCH / 2, PITCH / 2))
    return f"{declared} {text}" + (f"\n  annotation({', '.join(notes)});" if notes else ";")


def _output_equation(face: Face, port: Port, number: int) -> str:
    value = f"pre(_outputs[{number}])"
    value = {"Real": value, "Integer": f"integer({value})", "Boolean": f"{value} > 0.5"}[port.kind]
    if source := face.passes.get(port.name):
        given = name(source)
        if not face.follows:
            value = f"if pre(_sampled) then {value} else _first_{port.name}"
        elif port.kind == "Boolean":
            value = f"if {face.follows} then {given} else {value}"
        else:
            value = f"{value} + ({face.follows})*({given} - pre(_taken_{source}))"
        if face.idle:
            value = f"if _idle then {given} else {value}"
    return f"{name(port.name)} = {value};"


def _table(face: Face) -> list[str]:
    rows = [
        "<tr>{}</tr>".format(
            "".join(f"<td>{escaped(cell)}</td>" for cell in (name(p.name), p.unit, p.description))
        )
        for p in face.ports("output")
        if p.name not in face.places
    ]
    if not rows:
        return []
    return [
        "<p>These outputs are not on the icon. Plot them, or name them in an equation.</p>",
        '<table border="1" cellspacing="0" cellpadding="2">',
        "<tr><th>Name</th><th>Unit</th><th>Meaning</th></tr>",
        *rows,
        "</table>",
    ]
