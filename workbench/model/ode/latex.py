"""An ODE problem set as on paper, from the sections of its file: a vector stays one symbol."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

from workbench.model.formulas.formula import parse
from workbench.model.formulas.latex import (
    SIGNS,
    Typesetter,
    aligned,
    latex_name,
    latex_rate,
    latex_text,
    side_by_side,
    value_rows,
)
from workbench.model.formulas.syntax import Node, cleaned
from workbench.model.ode.structure import ODEStructure

Sections = Mapping[str, Any]
_MOST_ENTRIES = 36  # of a matrix that is shown
_NO_LIMIT = ("inf", "-inf", "+inf", "∞", "-∞")
_GROUPS = ("states", "controls", "algebraic", "parameters")


def ode_latex(
    sections: Sections, structure: ODEStructure, constants: Mapping[str, float], brief: bool
) -> str:
    return _Statement(sections, structure, brief).set(constants)


class _Statement:
    def __init__(self, sections: Sections, structure: ODEStructure, brief: bool) -> None:
        self._top, self._structure, self._brief = sections, structure, brief
        self._phases = {cleaned(name): own for name, own in sections.get("phases", {}).items()}
        varying = {"t", *(v.name for v in (*structure.states, *structure.controls))}
        for phase in structure.phases:
            for name, formula in phase.definitions:
                if formula.names & varying:
                    varying.add(name)
        time, plain = sections.get("time", {}), Typesetter(frozenset())
        start, end = time.get("start", 0), time.get("end", {})
        self._start = "t_0" if isinstance(start, Mapping) else plain.set(_tree(start))
        self._end = "t_f" if isinstance(end, Mapping) else plain.set(_tree(end))
        self._typesetter = Typesetter(
            frozenset(name.partition("[")[0] for name in varying),
            self._start,
            self._end,
            list(self._phases),
            [table.name for table in structure.tables],
        )

    def set(self, constants: Mapping[str, float]) -> str:
        top, structure = self._top, self._structure
        conditions = self._conditions(top, self._start, self._end)
        rules = top.get("constraints", {})
        for key in ("boundary", "integral"):
            conditions += [self._set(rule, self._end) for rule in _listed(rules.get(key))]
        free = [latex_name(name) for name in top.get("parameters", {})]
        free += [name for name in (self._start, self._end) if self._is_free(name)]
        conditions.append(
            rf"t \in \left[{self._start},\, {self._end}\right]"
            + (rf",\quad {', '.join(free)} \text{{ free}}" if free else "")
        )
        for name, own in self._phases.items():
            conditions += self._phase(name, own)
        definitions = self._definitions(top)
        definitions += [
            latex_text(f"{t.name}: a table of {t.size} points") for t in structure.tables
        ]
        for measurement in structure.measurements:
            readings = f"{measurement.name}: {len(measurement.t)} readings"
            definitions.append(rf"{latex_text(readings)}\ (t_i, y_i)")
        if not self._brief:
            arrays = {
                n: v for n, v in top.get("constants", {}).items() if cleaned(n) not in constants
            }
            values = {n: v["value"] if isinstance(v, Mapping) else v for n, v in arrays.items()}
            definitions += self._definitions({"definitions": values}) + value_rows(constants)
        blocks = {
            "maximize" if structure.maximize else "minimize": self._objective(),
            "subject to": conditions,
            "where": definitions,
        }
        return aligned(blocks, self._brief)

    def _is_free(self, time: str) -> bool:
        given = self._top.get("time", {}).get({"t_0": "start", "t_f": "end"}.get(time))
        return isinstance(given, Mapping)

    def _set(self, source: Any, at: str = "") -> str:
        if isinstance(source, list) and _count(source) > _MOST_ENTRIES:
            rows = isinstance(source[0], list)
            size = (
                f"{len(source)} × {len(source[0])} matrix" if rows else f"vector of {len(source)}"
            )
            return latex_text(f"a {size}")
        return self._typesetter.set(_tree(source), at)

    def _objective(self) -> list[str]:
        objective = self._top.get("objective", {})
        own = {name: phase.get("objective", {}) for name, phase in self._phases.items()}
        integrands: list[tuple[Any, tuple[Node, ...]]]
        if any("running" in costs for costs in own.values()):
            integrands = [
                ((objective | c).get("running", 0), (Node("phase", n),)) for n, c in own.items()
            ]
        else:
            integrands = [(objective.get("running", 0), ())]
        terms = [_tree(objective["terminal"])] if objective.get("terminal", 0) != 0 else []
        terms += [
            Node("call", "integral", (_tree(cost), *phase))
            for cost, phase in integrands
            if cost != 0
        ]
        rows = []
        if terms:
            whole = Node("sum", ("+",) * (len(terms) - 1), tuple(terms)) if terms[1:] else terms[0]
            rows.append(self._typesetter.set(whole, self._end))
        for entry in self._top.get("measurements", {}).values():
            misfit = rf"{self._set(entry['model'], 't_i')} - y_i"
            misfit = rf"\frac{{{misfit}}}{{\sigma_i}}" if "sigma" in entry else misfit
            rows.append("+ " * bool(rows) + rf"\textstyle\sum_i \left({misfit}\right)^2")
        return rows or ["0"]

    def _conditions(self, part: Sections, start: str, end: str) -> list[str]:
        rows = [f"{latex_rate(n)} = {self._set(f)}" for n, f in part.get("dynamics", {}).items()]
        for key, time in (("initial", start), ("final", end)):
            values = [
                f"{latex_name(name)}({time}) = {self._set(entry[key], time)}"
                for name, entry in part.get("states", {}).items()
                if key in entry
            ]
            rows += side_by_side(values, 2 if self._brief else 4)
        variables = [
            (latex_name(n), e) for group in _GROUPS for n, e in part.get(group, {}).items()
        ]
        time = part.get("time", {})
        variables += [(self._start, time.get("start")), (self._end, time.get("end"))]
        limits = [text for name, entry in variables for text in self._limits(name, entry)]
        rows += side_by_side(limits, 1 if self._brief else 2)
        return rows + [self._set(rule) for rule in _listed(part.get("constraints", {}).get("path"))]

    def _limits(self, name: str, entry: Any) -> Iterator[str]:
        if not isinstance(entry, Mapping):
            return
        if "size" in entry:
            yield rf"{name} \in \mathbb{{R}}^{{{int(entry['size'])}}}"
        given = [entry.get(key, "inf") for key in ("min", "max")]
        low, high = ("" if _is_no_limit(limit) else self._set(limit) for limit in given)
        if low and not high:
            yield f"{name} {SIGNS['>=']} {low}"
        elif high:
            yield f" {SIGNS['<=']} ".join(filter(None, [low, name, high]))

    def _definitions(self, part: Sections) -> list[str]:
        return [f"{latex_name(n)} = {self._set(f)}" for n, f in part.get("definitions", {}).items()]

    def _phase(self, name: str, own: Sections) -> list[str]:
        start, end = self._typesetter.spans[name]
        after, before = (
            t if t in (self._start, self._end) else t + s for t, s in ((start, "^+"), (end, "^-"))
        )
        rows = []
        for symbol, time in ((end, own.get("end")), (f"{end} - {start}", own.get("duration"))):
            if isinstance(time, Mapping):
                rows += list(self._limits(symbol, time))
            elif time is not None:
                rows.append(f"{symbol} = {self._set(time)}")
        rows += [
            f"{latex_name(state)}({after}) = {self._set(jump, start + '^-')}"
            for state, jump in own.get("jump", {}).items()
        ]
        rows += self._conditions(own, after, before) + self._definitions(own)
        heading = latex_text(f"in {name}, ") + rf"{start} \le t \le {end}" + ":" * bool(rows)
        return [heading, *(rf"\quad {row}" for row in rows)]


def _is_no_limit(source: Any) -> bool:
    return isinstance(source, str) and cleaned(source).lower() in _NO_LIMIT


def _count(source: Any) -> int:
    return sum(map(_count, source)) if isinstance(source, list) else 1


def _listed(rules: Any) -> list[Any]:
    return rules if isinstance(rules, list) else [] if rules is None else [rules]


def _tree(source: Any) -> Node:
    if isinstance(source, list):
        return Node("list", None, tuple(map(_tree, source)))
    return parse(cleaned(source).replace("∞", "inf") if isinstance(source, str) else source).tree
