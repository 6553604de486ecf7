"""Cones are recognised however they are written, and the steps stay inside them."""

from math import hypot, sqrt

import numpy as np
import pytest
from awkward import where
from closed_forms import problem

import workbench as wb
from workbench.ode.formulas.instance import Instance
from workbench.ode.newton.cones import inside_cones

PLANE = {"u": {}, "v": {}}
THROTTLE = PLANE | {"s": {"min": 0, "max": 1}}


def transfer(limit, controls=THROTTLE, cost="s", to=(0.6, 0.8), end=3):
    states = {"x": (0, to[0], "a"), "y": (0, to[1], "b"), "a": (0, 0, "u"), "b": (0, 0, "v")}
    return problem(end, states, controls, cost, **where(path=[limit]))


@pytest.mark.parametrize(
    ("described", "factors"),
    [
        (transfer("u^2 + v^2 <= s^2"), [1]),
        (transfer("(3*s)^2 - u*u >= v^2 + x^2"), [9]),
        (transfer("u^2 + v^2 <= 1", PLANE, "sqrt(u^2 + v^2)"), [1]),
        (transfer("u^2 + v^2 <= s"), []),
        (transfer("u^2 + v^2 + s^2 <= 1"), []),
        (transfer("u^2 + v^2 <= (1 + x^2)*s^2"), []),
        (transfer("u^2 + v^2 <= (1 + t)*s^2"), []),
        (transfer("u^2 + v^2 <= s^2", PLANE | {"s": {"min": -1}}), []),
    ],
)
def test_what_counts_as_a_cone(described, factors):
    assert [cone.factor for cone in Instance(described.snapshot()).cones] == pytest.approx(factors)


def test_a_point_is_moved_inside_until_its_slack_is_true():
    position = wb.solve(transfer("u^2 + v^2 <= 4*s^2"), tol=1e-3).position()
    nlp, (cone,) = position.nlp, position.nlp.instance.cones
    w = position.point.w.copy()
    nlp.split(w)[0][:, cone.row] += 0.1
    moved = inside_cones(position.paired(w, position.point.eta))
    assert nlp.split(moved.at.g)[0][:, cone.row] == pytest.approx(nlp.split(w)[0][:, cone.row])
    changed = np.flatnonzero(moved.point.x != position.point.x)
    assert list(changed) == sorted(nlp.layout.control_index[:, cone.column])


@pytest.mark.parametrize("by_hand", [True, False])
def test_coasting_between_two_burns_takes_few_steps(by_hand):
    steps = []
    for x, y, end in np.random.default_rng(0).uniform([-2, -2, 4], [2, 2, 6], (5, 3)).round(2):
        form = ["u^2 + v^2 <= s^2"] if by_hand else ["u^2 + v^2 <= 1", PLANE, "sqrt(u^2 + v^2)"]
        solution = wb.solve(transfer(*form, to=(x, y), end=end))
        # Two burns of length s with s·(T − s) = distance.
        exact = end - sqrt(end**2 - 4 * hypot(x, y))
        assert solution.success and solution.objective == pytest.approx(exact, rel=2e-6)
        steps.append(solution.iterations)
    assert np.median(steps) < 110
