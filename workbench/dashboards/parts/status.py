"""The line that says how a solve is going, or how it ended."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from html import escape
from typing import Any, NamedTuple

import param

from workbench.dashboards.parts.style import script
from workbench.dashboards.parts.widgets import Control
from workbench.dashboards.state.links import State
from workbench.dashboards.state.pins import Pin
from workbench.display import counted, rounded
from workbench.model.formulas.latex import plain_name
from workbench.status import Status


class Report(NamedTuple):
    word: str
    text: str = ""
    tone: str = ""  # "good", "bad" or none


class StatusLine(Control):
    word: Any = param.String()
    text: Any = param.String()
    tone: Any = param.String()

    _esm = script("status", "controls.js")

    def say(self, report: Report) -> None:
        self.param.update(report._asdict())


def figures(solution: Any) -> list[str]:
    return [f"J = {solution.objective:.10g}", counted(solution.iterations, "Newton step")]


def outcome(solution: Any, advice: Mapping[Status, str]) -> Report:
    """`advice` stands in for that of a status, which may name settings that the page lacks."""
    status, parts, report = solution.status, figures(solution), solution.report()
    message = solution.message.replace(status.advice, advice.get(status, status.advice))
    if not solution.success:
        word = str(status).replace("_", " ")
        return Report(word, f"{message} Last iterate: {', '.join(parts)}.", "bad")
    if "intervals" in report:
        parts.append(counted(report["intervals"], "interval"))
    error = report.get("error_estimate", math.nan)
    if math.isfinite(error) and "estimated error" not in message:
        parts.append(f"estimated error {error:.1e}")
    remark = "".join(f" {warning}" for warning in solution.warnings)
    return Report("solved", " · ".join(parts) + (f".{remark}" if remark else ""), "good")


def pin_html(pin: Pin, problem: Any, described: Callable[[State], list[str]], now: State) -> str:
    """The pinned run's cost, steps and settings. Those that differ from `now` are bold."""
    if pin.solution is None:
        return ""

    def words(base: Any, state: State) -> list[str]:
        values = {**base.constants, **state["constants"]}
        names = {**pin.state["constants"], **now["constants"]}.keys() & values.keys()
        moved = [f"{plain_name(name)} = {rounded(values[name], 6)}" for name in sorted(names)]
        return [*described(state), *moved]

    present = words(problem, now)
    settings = (
        escape(text) if text in present else f"<b>{escape(text)}</b>"
        for text in words(pin.problem, pin.state)
    )
    ending = "" if pin.solution.success else f" ({pin.solution.status})"
    parts = [*figures(pin.solution), ", ".join(settings)]
    parts += ["of an earlier text, and not kept over a reload"] * (pin.problem != problem)
    return f'<div class="pinned">Pinned{ending}: {" · ".join(parts)}</div>'
