"""Presets that make one point each."""

from __future__ import annotations

from dataclasses import dataclass, field

from workbench.dashboards.state.links import CONSTANT, State


@dataclass(frozen=True)
class Lesson:
    title: str
    text: str
    state: State = field(default_factory=dict)  # the parameters that leave their defaults
    invites: tuple[str, ...] = ()  # the link keys of the controls that its text allows for
    focus: tuple[str, ...] = ()  # the plots that it is about, which come first

    def holds(self, state: State, defaults: State) -> bool:
        """Whether the text is still about this state."""
        own, taught = _flat(state), _flat({**defaults, **self.state})
        fixed = (own.keys() | taught.keys()) - {"lesson", "position", *self.invites}
        return all(own.get(key) == taught.get(key) for key in fixed)


def _flat(state: State) -> State:
    moved = {CONSTANT + name: value for name, value in state["constants"].items()}
    return {key: value for key, value in state.items() if key != "constants"} | moved
