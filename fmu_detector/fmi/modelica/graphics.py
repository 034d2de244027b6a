"""Modelica's graphical annotations. The y axis points up."""

from collections.abc import Iterable

from .syntax import array, literal, nested, string

Point = tuple[float, float]
Colour = tuple[int, int, int]

WHITE, BLACK, GREY, NAME_BLUE = (255, 255, 255), (0, 0, 0), (95, 95, 95), (0, 0, 255)
# As in the Modelica Standard Library.
SIGNAL_COLOURS = {"Real": (0, 0, 127), "Integer": (255, 127, 0), "Boolean": (255, 0, 255)}


def colour(shade: Colour) -> str:
    return array(map(str, shade))


def points(*corners: Point) -> str:
    return array(array(map(literal, corner)) for corner in corners)


def rectangle(low: Point, high: Point, fill: str) -> str:
    return (
        f"Rectangle(extent = {points(low, high)}, lineColor = {colour(GREY)}, "
        f"fillColor = {fill}, fillPattern = FillPattern.Solid)"
    )


def polygon(corners: Iterable[Point], edge: Colour, fill: Colour) -> str:
    return (
        f"Polygon(points = {points(*corners)}, lineColor = {colour(edge)}, "
        f"fillColor = {colour(fill)}, fillPattern = FillPattern.Solid)"
    )


def line(corners: Iterable[Point], shade: Colour) -> str:
    return f"Line(points = {points(*corners)}, color = {colour(shade)})"


def text(low: Point, high: Point, words: str, shade: Colour = BLACK, side: str = "Center") -> str:
    return (
        f"Text(extent = {points(low, high)}, textString = {string(words)}, "
        f"textColor = {colour(shade)}, horizontalAlignment = TextAlignment.{side})"
    )


def layer(kind: str, low: Point, high: Point, shapes: Iterable[str] = ()) -> str:
    """An ``Icon`` or a ``Diagram``."""
    drawn = nested([",\n".join(shapes)])
    graphics = f", graphics = {{\n{drawn}}}" if drawn else ""
    return f"{kind}(coordinateSystem(extent = {points(low, high)}){graphics})"


def placement(centre: Point, half_width: float, half_height: float) -> str:
    x, y = centre
    extent = points((x - half_width, y - half_height), (x + half_width, y + half_height))
    return f"Placement(transformation(extent = {extent}))"
