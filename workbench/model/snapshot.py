"""The immutable form of a problem, which solvers read and solutions keep."""

from __future__ import annotations

import importlib
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, Self

from workbench.errors import ProblemError, shown, suggestion
from workbench.model.constants import Constant, Slider, as_number, resolved, value_of
from workbench.model.data.tables import Lookup
from workbench.model.data.toml_text import toml_text
from workbench.model.fields import with_unit
from workbench.model.formulas.formula import Formula
from workbench.model.formulas.functions import NUMPY_FUNCTIONS
from workbench.model.formulas.latex import latex_text
from workbench.model.formulas.syntax import cleaned

FORMAT = 1
# Imported on demand, so that one kind of problem never pays for the other's libraries.
KINDS = {
    "ode": ("workbench.model.ode.problem", "ODEProblem"),
    "elliptic": ("workbench.model.elliptic.problem", "EllipticProblem"),
}


def problem_class(kind: str) -> Any:
    module, name = KINDS[kind]
    return getattr(importlib.import_module(module), name)


@dataclass(frozen=True, kw_only=True, repr=False)
class Snapshot:
    """A checked problem with fixed constants. A kind adds its fields, `check` and `sections`."""

    kind: ClassVar[str]

    title: str = ""
    description: str = ""
    declared: tuple[Constant, ...] = ()
    tables: tuple[Lookup, ...] = ()

    def __post_init__(self) -> None:
        for constant in self.declared:
            place = f"constants.{constant.name}"
            if not math.isfinite(self.constants[constant.name]):
                raise ProblemError(f"{shown(constant.formula.text)} has no finite value.", place)
            if constant.min or constant.max:
                self.check_range(constant.min, constant.max, place)
        self.check()

    @cached_property
    def constants(self) -> Mapping[str, float]:
        """The value of every constant."""
        return resolved(self.declared, self.numpy_functions)

    @cached_property
    def numpy_functions(self) -> Mapping[str, Callable]:
        """The whitelist and this problem's tables, on arrays."""
        return NUMPY_FUNCTIONS | {table.name: table for table in self.tables}

    @property
    def warnings(self) -> tuple[str, ...]:
        """What looks doubtful in the problem's data, as sentences."""
        return tuple(warning for table in self.tables for warning in table.warnings)

    def snapshot(self) -> Self:
        return self

    def number(self, formula: Formula) -> float:
        """The value of a formula of constants."""
        return value_of(formula, self.constants, self.numpy_functions)

    def with_constants(self, /, **values: Any) -> Self:
        """A copy with these constants set. Constants derived from them follow."""
        return replace(self, declared=self.redeclared(values)) if values else self

    def redeclared(self, values: Mapping[str, Any]) -> tuple[Constant, ...]:
        formulas = {
            self.constant_name(n): as_number(v, f"constants.{n}") for n, v in values.items()
        }
        return tuple(
            replace(constant, formula=formulas[constant.name])
            if constant.name in formulas
            else constant
            for constant in self.declared
        )

    def constant_name(self, name: str) -> str:
        """A constant's name as the problem spells it: `lambda_` stands for `lambda`."""
        for spelling in (name, cleaned(name), name.removesuffix("_")):
            if spelling in self.constants:
                return spelling
        hint = suggestion(name, self.constants) or f" It has {', '.join(self.constants) or 'none'}."
        raise ProblemError(f"The problem has no constant {shown(name)}.{hint}")

    def sliders(self) -> dict[str, Slider]:
        """A slider for each constant: its declared range, or from 0 to twice its value."""
        sliders = {}
        for constant in self.declared:
            value = self.constants[constant.name]
            reach = abs(value) or 1.0
            low = self.number(constant.min) if constant.min else value - reach
            high = self.number(constant.max) if constant.max else value + reach
            declared = bool(constant.min or constant.max or constant.label)
            label = with_unit(constant.label or constant.name, constant.unit)
            sliders[constant.name] = Slider(
                label, value, min(low, value), max(high, value), declared, constant.slider
            )
        return sliders

    def unworded(self, labels: Mapping[str, str]) -> Self:
        """The problem without what is only shown, but for these labels of constants."""
        declared = tuple(
            replace(constant, label=labels.get(constant.name, ""), unit="", slider=True)
            for constant in self.declared
        )
        return replace(self, title="", description="", declared=declared)

    def check(self) -> None:
        """Raise ProblemError if the values of the constants make the problem meaningless."""

    def finite(self, formula: Formula, place: str) -> float:
        """The value of a formula of constants, which must be finite."""
        if not math.isfinite(value := self.number(formula)):
            raise ProblemError(f"{shown(formula.text)} has no finite value.", place)
        return value

    def check_range(
        self, lower: Formula | None, upper: Formula | None, place: str
    ) -> tuple[float, float]:
        low = self.finite(lower, f"{place}.min") if lower else -math.inf
        high = self.finite(upper, f"{place}.max") if upper else math.inf
        if low > high:
            raise ProblemError(f"min ({low:.10g}) is above max ({high:.10g}).", place)
        return low, high

    def sections(self) -> dict[str, Any]:
        """The keys of the problem file that belong to this kind. They override the common ones."""
        raise NotImplementedError

    def attachments(self) -> dict[str, bytes]:
        """The files that the document names, such as a mesh. Tables are written inline."""
        return {}

    def latex(self, brief: bool = False) -> str:
        """The problem as one KaTeX formula, without delimiters.

        The `brief` form fits a narrow column, and leaves out the values of the constants.
        """
        raise NotImplementedError

    def to_document(self) -> dict[str, Any]:
        """The content of the problem file, as plain data."""
        document = {
            "format": FORMAT,
            "kind": self.kind,
            "title": self.title,
            "description": self.description,
            "constants": {constant.name: constant.source for constant in self.declared},
            "tables": {table.name: table.source for table in self.tables},
            **self.sections(),
        }
        return {key: value for key, value in document.items() if value not in ("", {})}

    def to_toml(self) -> str:
        """The text of a problem file that reads back as an equal problem."""
        return toml_text(self.to_document())

    def to_problem(self) -> Any:
        """A problem whose constants can be set and watched."""
        return problem_class(self.kind).from_snapshot(self)

    def __getstate__(self) -> dict[str, Any]:
        # Worker processes rebuild what holds closures.
        return {k: v for k, v in vars(self).items() if k not in ("numpy_functions", "schedule")}

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {self.title!r}>"

    def __str__(self) -> str:
        return self.to_toml()

    def _repr_latex_(self) -> str:
        title = latex_text(self.title) + r" \\[1ex] " if self.title else ""
        return rf"$$\begin{{array}}{{l}} {title}{self.latex()} \end{{array}}$$"
