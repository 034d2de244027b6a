"""Follows connections through systems' connectors, from each FMU's input back to its source."""

from collections.abc import Iterator
from typing import Any, NamedTuple

from fmu_detector.errors import suggest
from fmu_detector.model.scope import Scope
from fmu_detector.units import Unit

from ..scenarios.connections import join
from ..scenarios.system import System, Tap
from ..scenarios.variables import NUMERIC, Variable, element_name
from .bindings import Bound, assign
from .document import Document
from .routes import Hop, Route, compose
from .structure import Element, as_column

_INPUT_KINDS = ("input", "parameter", "structuralParameter")


class Node(NamedTuple):
    """A connector, or with a ``part`` such as [2] one of its elements."""

    element: Element
    name: str
    part: str = ""

    @property
    def unit(self) -> Unit | None:
        declared = self.element.connectors.get(self.name, ("", None))[1]
        variables = self.variables
        member = self.element.member
        return declared or (member.unit(variables[0]) if member and variables else None)

    @property
    def variables(self) -> list[Variable]:
        member = self.element.member
        return member.elements(self.name + self.part) if member else []

    def hop(self, document: Document, xml: Any) -> Hop:
        """The link that reaches it by the connection or mapping entry ``xml``."""
        kind = "" if self.element.member else self.element.connectors[self.name][0]
        return Hop(self.unit, document, xml, kind in _INPUT_KINDS)

    def __str__(self) -> str:
        return f"{self.element.name}.{self.name}{self.part}".removeprefix(".")


class Feed(NamedTuple):
    source: Node
    document: Document
    xml: Any


class Network:
    """``prefix`` starts all names; with none, the top system's own name starts its connectors'."""

    def __init__(self, top: Element, system: System, scope: Scope, prefix: str) -> None:
        self.top, self.system, self.scope, self.prefix = top, system, scope, prefix
        self.bound: Bound = {}
        self.feeds: dict[Node, Feed] = {}

    def bind(self, bound: Bound) -> None:
        """Structural parameters come first, as they size the arrays that the rest fill."""
        self.bound = bound
        for structural in (True, False):
            for (element, name), given in bound.items():
                node = Node(element, name)
                variables = [v for v in node.variables if v.structural == structural]
                if element.member and variables:
                    hops = [Hop(node.unit, *given.entry), self._hop_into_fmu(node, variables[0])]
                    self._warn(assign(element.member, variables, given, hops))
            if structural:
                self._read_connections()
                self._resolve(structural=True)
        self._resolve(structural=False)
        self._add_outlets()

    def _path(self, node: Node) -> str:
        own = self.top.xml.get("name") or "system" if node.element is self.top else ""
        prefix = self.prefix or own
        return as_column(f"{prefix}.{node}" if prefix else str(node))

    def _warn(self, warnings: list[str]) -> None:
        for warning in warnings:
            self.system.warn(warning)

    def _hop_into_fmu(self, node: Node, variable: Variable) -> Hop:
        assert node.element.member is not None
        return Hop(node.element.member.unit(variable), node.element.document)

    def _read_connections(self) -> None:
        links = [
            (owner, xml)
            for owner in dict.fromkeys(self.top.walk())
            for xml in owner.xml.iterfind("{*}Connections/{*}Connection")
        ]
        indices = [
            owner.document.integer(xml, word, key)
            for owner, xml in links
            for key in ("startIndices", "endIndices")
            for word in xml.get(key, "").split()
        ]
        if indices and 0 not in indices:
            self.system.warn(
                "The SSP's connections pick array elements, and the standard does not say where "
                "indices start. None is 0, so they are counted from 1."
            )
        for owner, xml in links:
            (source, gives), (target, takes) = (
                self._end(owner, xml, side, 0 in indices) for side in ("start", "end")
            )
            if gives < takes:  # SSP lets a connection be written in either direction
                source, target = target, source
            known = self.feeds.setdefault(target, Feed(source, owner.document, xml))
            if known.source != source:
                raise owner.document.refuse(xml, f"{target} is fed by {known.source} too; keep one")

    def _end(self, owner: Element, xml: Any, side: str, from_zero: bool) -> tuple[Node, int]:
        """A connection's end, and a rank: the end with the higher is the source."""
        key, name = xml.get(f"{side}Element"), xml.get(f"{side}Connector", "")
        element = owner.children.get(key) if key else owner
        if element is None:
            raise owner.document.refuse(
                xml, f"there is no element '{key}'; {suggest(key, owner.children)}"
            )
        index = tuple(
            owner.document.integer(xml, word) + from_zero
            for word in xml.get(f"{side}Indices", "").split()
        )
        node = Node(element, name, element_name("", index) if index else "")
        if not (node.variables if element.member else name in element.connectors):
            names = element.member.variables if element.member else element.connectors
            wanted = name + node.part
            raise owner.document.refuse(
                xml, f"{key or 'the system'} has no connector '{wanted}'; {suggest(wanted, names)}"
            )
        kind = node.variables[0].causality if element.member else element.connectors[name][0]
        if kind in ("inout", "unspecified", ""):
            return node, 0
        # Seen from inside, a system's inputs are sources.
        gives = (kind in _INPUT_KINDS) == (element is owner)
        return node, 2 if gives else -1 if kind == "parameter" else -2

    def _chain_to(self, node: Node) -> list[tuple[Node, Hop | None]]:
        """The connectors from the furthest source on, each with the hop that reaches it."""
        chain: list[tuple[Node, Hop | None]] = []
        while not (chain and node.element.member):
            feed = self.feeds.get(node)
            source = feed and feed.source
            if feed is None and (feed := self.feeds.get(node._replace(part=""))):
                source = feed.source._replace(part=feed.source.part or node.part)
            if feed is None or source is None:
                break
            if any(node == seen for seen, _ in chain):
                raise feed.document.refuse(feed.xml, f"{node} feeds itself; open the loop")
            chain.append((node, node.hop(feed.document, feed.xml)))
            node = source
        return [(node, None), *reversed(chain)]

    def _targets(self, structural: bool) -> Iterator[Node]:
        """Each fed scalar of an FMU, so each element of a fed array."""
        for node in self.feeds:
            for variable in node.variables:
                if variable.structural == structural:
                    yield node._replace(part=variable.name[len(node.name) :])

    def _resolve(self, structural: bool) -> None:
        for node in list(self._targets(structural)):
            member, (taker,) = node.element.member, node.variables
            assert member is not None
            chain, target = self._chain_to(node), f"{member.name}.{taker.name}"
            hops = [hop for _, hop in chain if hop] + [self._hop_into_fmu(node, taker)]
            _, document, xml, _ = hops[-2]
            if not taker.settable:
                raise document.refuse(xml, f"{target} cannot be set; connect it as a source")
            origin = chain[0][0]
            if origin.element.member:
                whole = self.feeds.get(node._replace(part=""))
                if len(origin.variables) != 1 or (whole and _sizes_differ(node, origin, whole)):
                    raise document.refuse(xml, f"{node} and {origin} differ in size; correct one")
                source, route = self._from_member(origin, hops, taker)
                join(self.system, self.scope, document.place(xml), target, source, route.conversion)
                continue
            self._assign_from(chain, node, taker)
            if origin.element is self.top:
                route = compose(origin.unit, hops, taker.relative)
                self._warn(route.warnings)
                taps = self.system.inlets.setdefault(self._path(origin), [])
                taps.append(Tap(target, route.conversion, route.first))

    def _from_member(
        self, origin: Node, hops: list[Hop], taker: Variable | None
    ) -> tuple[str, Route]:
        member, (giver,) = origin.element.member, origin.variables
        assert member is not None
        route = compose(
            member.unit(giver),
            [Hop(origin.unit, origin.element.document), *hops],
            giver.relative or bool(taker and taker.relative),
            giver.items if taker else (),
            taker.items if taker else (),
        )
        self._warn(route.warnings)
        return f"{member.name}.{giver.name}", route

    def _assign_from(
        self, chain: list[tuple[Node, Hop | None]], node: Node, taker: Variable
    ) -> None:
        """No FMU feeds it, so it takes the value bound at the highest level along its chain.

        Of several at one level, that which is furthest upstream counts.
        """
        assert node.element.member is not None
        keys = [(each.element, each.name) for each, _ in chain] + [(node.element, taker.name)]
        found = {at: self.bound[key] for at, key in enumerate(keys) if key in self.bound}
        highest = (at for at in found if not any(v.overrides(found[at]) for v in found.values()))
        if (at := next(highest, len(chain))) >= len(chain) - 1:
            return  # it keeps its own binding
        connector, given = chain[at][0], found[at]
        if len(given.values) > 1:
            shared = connector.part == node.part and len(given.values) == taker.size
            single = connector.part[1:-1].isdigit()
            place = taker.place if shared else int(connector.part[1:-1]) - 1 if single else -1
            given = given._replace(values=given.values[place : place + 1])
        hops = [hop for _, hop in chain[at + 1 :] if hop]
        hops = [connector.hop(*given.entry), *hops, self._hop_into_fmu(node, taker)]
        self._warn(assign(node.element.member, [taker], given, hops))

    def _add_outlets(self) -> None:
        for element in dict.fromkeys(self.top.walk()):
            for name, (kind, _) in element.connectors.items():
                if element.member or kind != "output":
                    continue
                parts = [n for n in self.feeds if n.element is element and n.name == name]
                for node in parts:
                    self._add_outlet(node)

    def _add_outlet(self, node: Node) -> None:
        chain = self._chain_to(node)
        origin, hops = chain[0][0], [hop for _, hop in chain if hop]
        for variable in origin.variables:
            index = variable.name[len(origin.name + origin.part) :]
            if variable.kind in NUMERIC:
                each = origin._replace(part=origin.part + index)
                source, route = self._from_member(each, hops, None)
                self.system.outlets[self._path(node) + index] = Tap(
                    source, route.conversion, route.last
                )


def _sizes_differ(node: Node, origin: Node, whole: Feed) -> bool:
    """For an array that is connected as a whole, straight from another."""
    if whole.source != origin._replace(part="") or not node.part:
        return False
    return len(node._replace(part="").variables) != len(whole.source.variables)
