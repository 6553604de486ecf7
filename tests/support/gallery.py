"""The gallery with its reference answers, and the same problems in other units."""

import json
import re
from pathlib import Path

import numpy as np

import workbench as wb

ANSWERS = json.loads((Path(__file__).parents[1] / "answers.json").read_text())
ODE_NAMES = [name for name, answer in ANSWERS.items() if "rtol" in answer]


def error_of(solution, name, unit=1.0):
    """The relative error beyond the reference's own."""
    answer = ANSWERS[name]
    return abs(solution.objective / unit / answer["objective"] - 1) - answer["rtol"]


def sections(problem):
    document = problem.snapshot().unworded({}).to_document()
    return {key: value for key, value in document.items() if key not in ("format", "kind")}


def in_other_units(problem, random, decades=6):
    """Each unknown, the time and the cost in a random unit, with a late clock; the cost's unit."""
    document = sections(problem)
    groups = [document.get(group, {}) for group in ("states", "controls", "parameters")]
    names = [name for group in groups for name in group]
    *factors, second, unit = (10 ** random.uniform(-decades, decades, len(names) + 2)).tolist()
    factors, epoch = dict(zip(names, factors)), second * 10 ** random.uniform(0, decades)
    old = {name: f"({name}/{factor!r})" for name, factor in factors.items()}
    old |= {name: f"(({name} - {epoch!r})/{second!r})" for name in ("t", "tf")}
    old["integral"] = f"{1 / second!r}*integral"

    def rewritten(formula):
        return re.sub(r"\b[A-Za-z_]\w*", lambda word: old.get(word[0], word[0]), str(formula))

    def times(entry, factor, offset=0.0):
        if isinstance(entry, dict):
            return {key: times(value, factor, offset) for key, value in entry.items()}
        if isinstance(entry, list):
            return [times(value, factor, offset) for value in entry]
        return f"{offset!r} + {factor!r}*({rewritten(entry)})"

    for group in groups:
        group.update({name: times(entry, factors[name]) for name, entry in group.items()})
    document["time"] = times({"start": 0} | document["time"], second, epoch)
    document["definitions"] = {k: rewritten(v) for k, v in document.get("definitions", {}).items()}
    document["dynamics"] = {
        k: times(v, factors[k] / second) for k, v in document["dynamics"].items()
    }
    objective = document["objective"]
    objective["running"] = times(objective.get("running", 0), unit / second)
    objective["terminal"] = times(objective.get("terminal", 0), unit)
    constraints = document.get("constraints", {})
    document["constraints"] = {k: [*map(rewritten, v)] for k, v in constraints.items()}
    return wb.ODEProblem(**document), unit


def with_random_guess(problem, solution, random):
    """Straight lines between random values, spread somewhat wider than the solution's."""
    document = sections(problem)
    for group in ("states", "controls"):
        for name, values in getattr(solution.last, group).items():
            ends = np.mean(values) + np.ptp(values) * random.uniform(-0.7, 0.7, 2)
            document[group][name]["guess"] = ends.tolist()
    if isinstance(end := document["time"]["end"], dict):
        end["guess"] = solution["tf"] * 3 ** random.uniform(-1, 1)
    return wb.ODEProblem(**document)
