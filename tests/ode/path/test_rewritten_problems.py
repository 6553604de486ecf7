"""Known problems, rewritten as users would write them. The answer must follow."""

import re
import zlib

import numpy as np
import pytest
from closed_forms import CLOSED_FORMS
from gallery import ANSWERS, sections

import workbench as wb

# Each rewrites the document in place, and returns what becomes of the minimum J.


def penalty_for_the_ends(document, random):
    weight, objective = 10 ** random.uniform(4, 10), document["objective"]
    ends = {name: s.pop("final") for name, s in document["states"].items() if "final" in s}
    misses = " + ".join(f"({name} - ({value}))^2" for name, value in ends.items())
    objective["terminal"] = f"{objective.get('terminal', 0)} + {weight}*({misses})"
    # The cost falls by |λ|²/4w, and no multiplier of these problems' ends exceeds 30.
    return lambda cost: pytest.approx(cost - 200 / weight, abs=200 / weight + 2e-6 * cost)


def constant_and_factor(document, random):
    factor, constant = 10 ** random.uniform(3, 9), 10 ** random.uniform(0, 9)
    objective = document["objective"]
    objective["running"] = f"{factor}*({objective.get('running', 0)})"
    objective["terminal"] = f"{factor}*({objective.get('terminal', 0)}) + {constant}"
    return lambda cost: pytest.approx(factor * cost + constant, rel=2e-6)


def far_bound(document, random):
    for entry in (*document["states"].values(), *document["controls"].values()):
        if not {"min", "max"} & set(entry):
            side = random.choice([-1, 1])
            entry["max" if side > 0 else "min"] = float(side * 10 ** random.uniform(4, 9))


def unused_parameter(document, random):
    document["parameters"] = document.get("parameters", {}) | {"spare": {"min": random.normal()}}


def rounded_abs(document, random):
    rounding, objective = 10 ** random.uniform(-14, -10), document["objective"]
    objective["running"] = objective["running"].replace("abs(u)", f"sqrt(u^2 + {rounding})")
    return lambda cost: pytest.approx(cost, abs=3 * rounding**0.5 + 2e-6 * cost)


def term_switched_by_time(document, random):
    state, objective = next(iter(document["states"])), document["objective"]
    idle = f"(t > {random.uniform(0.2, 0.8)})*max({state} - 50, 0)"
    objective["running"] = f"{objective.get('running', 0)} + {idle}"


def bound_repeated_at_the_end(document, random):
    """The first state rises to its final value, and so never passes it."""
    name, state = next(iter(document["states"].items()))
    state["max"] = goal = state.pop("final")
    document["constraints"] = {"boundary": [f"{name} >= {goal}"]}


def state_in_its_logarithm(document, random):
    """The first state x gives way to the logarithm of x + shift."""
    (name, state), shift = next(iter(document["states"].items())), random.uniform(3, 6)
    for key in {"initial", "final", "min", "max"} & set(state):
        state[key] = f"log({state[key]} + {shift})"
    state.pop("guess", None)
    for section in (document["dynamics"], document["objective"]):
        for key in set(section) - {"sense"}:
            section[key] = re.sub(rf"\b{name}\b", f"(exp({name}) - {shift})", str(section[key]))
    document["dynamics"][name] = f"({document['dynamics'][name]})/exp({name})"


CASES = {
    penalty_for_the_ends: "bryson_denham double_integrator least_fuel",
    constant_and_factor: "hager_lq bryson_denham vanderpol_control least_fuel",
    far_bound: "hager_lq bryson_denham vanderpol_state cstr",
    unused_parameter: "hager_lq double_integrator rayleigh_control least_fuel",
    rounded_abs: "least_fuel",
    term_switched_by_time: "hager_lq bryson_denham vanderpol_control least_fuel",
    bound_repeated_at_the_end: "least_fuel",
    state_in_its_logarithm: "hager_lq bryson_denham vanderpol_control least_fuel",
}


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("rewrite", "name"), [(rewrite, name) for rewrite in CASES for name in CASES[rewrite].split()]
)
def test_the_answer_follows_the_rewriting(rewrite, name, seed):
    if name in CLOSED_FORMS:
        original, cost = CLOSED_FORMS[name][0](), CLOSED_FORMS[name][1]
    else:
        original, cost = wb.example(name), ANSWERS[name]["objective"]
    document = sections(original)
    expected = rewrite(document, np.random.default_rng([seed, zlib.crc32(name.encode())]))
    solution = wb.solve(wb.ODEProblem(**document))
    assert solution.success and not solution.warnings, solution.message
    assert solution.objective == (expected(cost) if expected else pytest.approx(cost, rel=2e-6))
