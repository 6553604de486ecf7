"""The section [scene]: a problem's picture, as formulas. It has no part in solving."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from typing import Any

from workbench.errors import ProblemError, at, shown
from workbench.model import fields
from workbench.model.formulas.formula import Formula, Tables
from workbench.model.formulas.functions import AT, FORMS
from workbench.model.formulas.syntax import Node

KINDS = "outlines", "paths", "bodies", "points"  # from back to front
_MOST_POINTS, _MOST_TERMS = 200, 5000


@dataclass(frozen=True)
class Shape:
    kind: str
    name: str
    corners: tuple[tuple[Formula, Formula], ...]


@dataclass(frozen=True)
class Scenery:
    axes: tuple[str, str]
    to_scale: bool
    shapes: tuple[Shape, ...]

    @property
    def source(self) -> dict[str, Any]:
        section: dict[str, Any] = {"axes": list(self.axes), "to_scale": self.to_scale}
        for shape in self.shapes:
            pairs = [[x.source, y.source] for x, y in shape.corners]
            section.setdefault(shape.kind, {})[shape.name] = pairs if len(pairs) > 1 else pairs[0]
        return section


def read_scenery(
    value: Any,
    names: Collection[str],
    moving: Collection[str],
    tables: Tables,
    entries: Callable[[Any], tuple[tuple, list[Formula]]],
) -> Scenery | None:
    """Its formulas may use the `names`, of which the `moving` ones change with the time.

    `entries` reads a source into its shape, and a formula for each entry.
    """
    if not (entry := fields.section(value, "scene", ("axes", "to_scale", *KINDS))):
        return None

    def formula(source: Any, place: str, fixed: bool) -> Formula:
        with at(place):
            result, *more = entries(source)[1]
            if more:
                raise ProblemError("A coordinate is one number. Pick an entry, as in r[0].")
            whole = all(node.kind != "phase" for node in result.nodes())
            if not whole or AT in result.calls.difference(tables):
                raise ProblemError("A scene cannot use at(...), or name a phase.")
            result.check(names, tables, forms=True)
            _check_forms(result.tree, moving if fixed else None)
        return result

    shapes, points, terms = [], 0, 0
    for kind in KINDS:
        for name, given in fields.section(entry.get(kind), f"scene.{kind}").items():
            place, fixed = f"scene.{kind}.{name}", kind == "outlines"
            pairs = _pairs(given, place, several=kind in ("outlines", "bodies"))
            fields.at_most(points := points + len(pairs), _MOST_POINTS, "points so far", place)
            corners = tuple((formula(x, place, fixed), formula(y, place, fixed)) for x, y in pairs)
            terms += sum(x.size + y.size for x, y in corners)
            fields.at_most(terms, _MOST_TERMS, "terms in the scene so far", place)
            shapes.append(Shape(kind, str(name), corners))
    if not shapes:
        raise ProblemError(f"A scene needs one of {', '.join(KINDS)}.", "scene")
    ((across, upright),) = _pairs(entry.get("axes", ["x", "y"]), "scene.axes", several=False)
    axes = fields.text(across, "scene.axes"), fields.text(upright, "scene.axes")
    return Scenery(axes, fields.flag(entry.get("to_scale", True), "scene.to_scale"), tuple(shapes))


def _pairs(value: Any, place: str, several: bool) -> list[Any]:
    def is_list(item: Any) -> bool:
        return isinstance(item, list | tuple | Mapping)

    def is_pair(item: Any) -> bool:
        return isinstance(item, list | tuple) and len(item) == 2 and not any(map(is_list, item))

    if is_pair(value):
        return [value]
    if several and isinstance(value, list | tuple) and value and all(map(is_pair, value)):
        return list(value)
    wanted = "a pair [x, y]" + ", or a list of such pairs" * several
    raise ProblemError(f"Expected {wanted}, not {shown(value)}.", place)


def _check_forms(node: Node, moving: Collection[str] | None) -> None:
    """What is fixed, for which `moving` is given, may use a moving name at an end only."""
    if node.kind == "call" and node.value in FORMS and node.value != "integral":
        return
    if moving is not None and node.kind in ("name", "call") and node.value in (*moving, "integral"):
        raise ProblemError(
            f"An outline stands still, so it can use {node.value} only inside initial(...) or "
            "final(...). What moves belongs under bodies."
        )
    for child in node.children:
        _check_forms(child, moving)
