"""Problems as Param objects: every constant is a parameter that can be set and watched."""

from __future__ import annotations

import keyword
import os
from collections.abc import Mapping
from dataclasses import replace
from types import MappingProxyType
from typing import Any, Generic, Self, TypeVar

import param

from workbench.errors import at, suggestion
from workbench.model.constants import resolved
from workbench.model.data.sources import Files, write_atomically
from workbench.model.formulas.formula import finite
from workbench.model.snapshot import Snapshot

SnapshotT = TypeVar("SnapshotT", bound=Snapshot)


class _Constant(param.Number):
    """A finite number. Unlike `param.Number`, it takes no function that generates values."""

    def __set__(self, problem: Any, value: Any) -> None:
        with at(f"constants.{self.name}"):
            super().__set__(problem, finite(value))


class Problem(param.Parameterized, Generic[SnapshotT]):
    """What both kinds of problem share. A kind implements `read`.

    A constant is the parameter of the same name. One that clashes with an attribute, such as
    `title`, gets a trailing underscore, and `lambda` can also be reached as `lambda_`.
    """

    title = param.String(doc="A line that names the problem.")
    description = param.String(doc="What the problem is about, as plain text.")

    _base: SnapshotT
    _parameters: dict[str, str]

    def __init__(self, **sections: Any) -> None:
        given = {key: value for key, value in sections.items() if value is not None}
        self._adopt(self.read(given, Files(folder=".")))

    @classmethod
    def read(cls, document: Mapping[str, Any], files: Files) -> SnapshotT:
        """Check the content of a problem file, without its `format` and `kind`."""
        raise NotImplementedError

    @classmethod
    def from_snapshot(cls, snapshot: SnapshotT) -> Self:
        problem = cls.__new__(vars(cls).get("_shared_class", cls))
        problem._adopt(snapshot)
        return problem

    def _adopt(self, snapshot: SnapshotT) -> None:
        # Param keeps parameters on the class, so each problem gets a class of its own.
        cls = type(self)
        members: dict[str, Any] = {"_shared_class": cls, "_parameters": {}}
        for name, slider in snapshot.sliders().items():
            key = f"constant{name}" if name.startswith("_") else name
            while (
                hasattr(cls, key) or key in members or (key != name and key in snapshot.constants)
            ):
                key += "_"
            members["_parameters"][name] = key
            members[key] = _Constant(
                default=slider.value,
                softbounds=(slider.min, slider.max),
                label=slider.label,
                doc=f"The constant {name}.",
            )
            if keyword.iskeyword(key) and f"{key}_" not in snapshot.constants:
                members[f"{key}_"] = _alias(key)
        members |= {"__module__": cls.__module__, "__doc__": cls.__doc__}
        self.__class__ = type(cls.__name__, (cls,), members)
        param.Parameterized.__init__(self, title=snapshot.title, description=snapshot.description)
        self._base = self._latest = snapshot
        self._declared, self._values = snapshot.declared, dict(snapshot.constants)
        self._overrides: dict[str, float] = {}
        if any(constant.derived for constant in snapshot.declared):
            self.param.watch(self._follow, list(self._parameters.values()))

    def _follow(self, *events: Any) -> None:
        """Note the constants that were set, and update those that derive from them."""
        current = {name: getattr(self, key) for name, key in self._parameters.items()}
        changed = {name: value for name, value in current.items() if value != self._values[name]}
        if not changed:
            return
        self._overrides |= changed
        self._declared = self._base.redeclared(self._overrides)
        values = resolved(self._declared, self._base.numpy_functions)
        # An undefined value is reported by `snapshot`, since the next assignment may mend it.
        moved = {n: v for n, v in values.items() if v != current[n] and abs(v) < float("inf")}
        self._values = current | moved
        self.param.update({self._parameters[name]: value for name, value in moved.items()})

    def snapshot(self) -> SnapshotT:
        """The problem as it stands, checked and immutable."""
        self._follow()
        latest, state = self._latest, (self._declared, self.title, self.description)
        if state != (latest.declared, latest.title, latest.description):
            self._latest = replace(latest, declared=state[0], title=state[1], description=state[2])
        return self._latest

    @property
    def kind(self) -> str:
        return self._base.kind

    @property
    def constants(self) -> Mapping[str, float]:
        """The current value of every constant, by its name in the formulas. Read-only."""
        self._follow()
        return MappingProxyType(self._values)

    def parameter_name(self, constant: str) -> str:
        """The name of the Param parameter that holds a constant."""
        return self._parameters[self._base.constant_name(constant)]

    def set_constants(self, /, **values: Any) -> None:
        """Set several constants, with one event for watchers. A refusal changes nothing."""
        self._follow()
        new = self._base.with_constants(**self._overrides | values)
        names = [self._base.constant_name(name) for name in values]
        self._overrides |= {name: new.constants[name] for name in names}
        self._declared, self._values = new.declared, dict(new.constants)
        self.param.update({key: new.constants[name] for name, key in self._parameters.items()})

    def latex(self) -> str:
        """The problem as one KaTeX formula, without delimiters."""
        return self.snapshot().latex()

    def to_toml(self) -> str:
        """The text of a problem file, with the constants as they stand."""
        return self.snapshot().to_toml()

    def save(self, path: str | os.PathLike) -> None:
        """Write the problem file."""
        write_atomically(path, self.to_toml().encode())

    def __setattr__(self, name: str, value: Any) -> None:
        if not name.startswith("_") and not hasattr(type(self), name):
            hint = suggestion(name, self._parameters.values())
            raise AttributeError(f"The problem has no constant {name!r}.{hint}")
        super().__setattr__(name, value)

    def __reduce__(self) -> tuple[Any, ...]:
        return Snapshot.to_problem, (self.snapshot(),)

    def __repr__(self) -> str:
        values = [f"{name}={value:.6g}" for name, value in self.constants.items()]
        listed = ", ".join([repr(self.title), *values[:6], *["…"] * (len(values) > 6)])
        return f"<{type(self).__name__} {listed}>"

    def __str__(self) -> str:
        return self.to_toml()

    def _repr_latex_(self) -> str:
        return self.snapshot()._repr_latex_()


def _alias(name: str) -> property:
    return property(lambda own: getattr(own, name), lambda own, value: setattr(own, name, value))
