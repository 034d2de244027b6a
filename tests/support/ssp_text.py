"""SSP files as other tools write them, from short pieces of XML."""

import zipfile
from xml.sax.saxutils import quoteattr

_SPACES = " ".join(
    f'xmlns:{prefix}="http://ssp-standard.org/SSP1/SystemStructure{name}"'
    for prefix, name in (
        ("ssd", "Description"),
        ("ssc", "Common"),
        ("ssv", "ParameterValues"),
        ("ssm", "ParameterMapping"),
        ("ssb", "SignalDictionary"),
    )
)


def xml(tag, *inner, **attributes):
    written = " ".join(f"{k}={quoteattr(str(v))}" for k, v in attributes.items() if v is not None)
    return f"<{tag} {written}>{''.join(inner)}</{tag}>\n"


def document(text):
    return text.replace(" ", f" {_SPACES} ", 1)


def connectors(**kinds):
    """Each is a kind, or a kind and a unit."""
    listed = (
        xml("ssd:Connector", xml("ssc:Real", unit=unit or None), name=name, kind=kind)
        for name, (kind, _, unit) in ((name, text.partition(" ")) for name, text in kinds.items())
    )
    return xml("ssd:Connectors", *listed)


def component(name, *inner, source="resources/vessel.fmu", **attributes):
    return xml("ssd:Component", *inner, name=name, source=source, **attributes)


def link(start, end, *inner, **attributes):
    """Each end is element:connector, or a connector of the system itself."""
    for side, text in (("start", start), ("end", end)):
        element, _, connector = text.rpartition(":")
        attributes |= {f"{side}Element": element or None, f"{side}Connector": connector}
    return xml("ssd:Connection", *inner, **attributes)


def line(factor, offset=0):
    return xml("ssc:LinearTransformation", factor=factor, offset=offset)


def table(kind, **pairs):
    entries = (xml("ssc:MapEntry", source=k.lstrip("_"), target=v) for k, v in pairs.items())
    return xml(f"ssc:{kind}MappingTransformation", *entries)


def parameter_set(values):
    """Each value is a Real, or a type, a text and perhaps a unit."""
    parameters = []
    for name, value in values.items():
        kind, text, unit = (*value, None)[:3] if isinstance(value, tuple) else ("Real", value, None)
        parameters.append(
            xml("ssv:Parameter", xml(f"ssv:{kind}", value=text, unit=unit), name=name)
        )
    return xml("ssv:ParameterSet", xml("ssv:Parameters", *parameters), version="2.0", name="set")


def binding(values, *inner, **attributes):
    inline = xml("ssd:ParameterValues", parameter_set(values)) if values else ""
    return xml("ssd:ParameterBindings", xml("ssd:ParameterBinding", inline, *inner, **attributes))


def stepping(size):
    master = xml("FixedStepMaster", stepSize=size, xmlns="urn:another-tool")
    return xml("ssd:Annotations", xml("ssc:Annotation", master, type="org.openmodelica"))


def system(name, elements, links=(), *inner):
    held = xml("ssd:Elements", *elements), xml("ssd:Connections", *links)
    return xml("ssd:System", *inner, *held, name=name)


def write_ssp(path, top, files, *inner, stop=2):
    experiment = xml("ssd:DefaultExperiment", stopTime=stop) if stop else ""
    root = xml("ssd:SystemStructureDescription", top, *inner, experiment, version="2.0", name="x")
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("SystemStructure.ssd", document(root))
        for name, content in files.items():
            text = content if isinstance(content, str) else content.read_bytes()
            archive.writestr(f"resources/{name}", text)
    return path
