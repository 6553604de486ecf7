"""A preset that makes one point: a lesson in a view's sidebar, or a stop of a tour."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

from workbench.dashboards.state.links import CONSTANT, State


@dataclass(frozen=True)
class Lesson:
    title: str
    text: str
    state: State = field(default_factory=dict)  # the parameters that leave their defaults
    invites: tuple[str, ...] = ()  # the link keys of the controls that its text allows for
    focus: tuple[str, ...] = ()  # the plots that it is about, which come first
    view: str = ""
    problem: Any = None  # in place of an example
    formula: str = ""
    question: str = ""
    answer: str = ""
    revealed: State = field(default_factory=dict)  # what changes with the answer

    def holds(self, state: State, defaults: State) -> bool:
        """Whether the text is still about this state."""
        own, taught = _flat(state), _flat({**defaults, **self.state})
        fixed = (own.keys() | taught.keys()) - {"lesson", "position", *self.invites}
        return all(own.get(key) == taught.get(key) for key in fixed)


def _flat(state: State) -> State:
    moved = {CONSTANT + name: value for name, value in state["constants"].items()}
    return {key: value for key, value in state.items() if key != "constants"} | moved
