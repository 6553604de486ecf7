"""Problems with closed-form optima, of kinds that the gallery does not hold."""

from math import e, exp, log, pi, sqrt, tanh

import workbench as wb

BOX = {"min": -1, "max": 1}


def problem(end, states, controls, running=0, terminal=0, sense="minimize", start=0, **sections):
    """Each state is (initial, final, rate) with None for a free end, and then any further keys."""
    described = {
        name: {key: value for key, value in zip(("initial", "final"), spec) if value is not None}
        | dict(*spec[3:])
        for name, spec in states.items()
    }
    return wb.ODEProblem(
        time={"start": start, "end": end},
        states=described,
        controls=controls,
        dynamics={name: spec[2] for name, spec in states.items()},
        objective={"running": running, "terminal": terminal, "sense": sense},
        **sections,
    )


def rest_to_rest(distance=1):
    return {"x": (0, distance, "v"), "v": (0, 0, "u")}


def cake(rate, horizon):
    share = 1 - exp(-rate * horizon)
    return (log(rate / share) - 1) * share / rate + horizon * exp(-rate * horizon)


CLOSED_FORMS = {
    # Two burns of length s with s·(3 − s) = 1.
    "least_fuel": (lambda: problem(3, rest_to_rest(), {"u": BOX}, "abs(u)"), 3 - sqrt(5)),
    "fuel_as_a_state": (
        lambda: problem(
            3, rest_to_rest() | {"m": (2, None, "-abs(u)")}, {"u": BOX}, 0, "m", "maximize"
        ),
        sqrt(5) - 1,
    ),
    "worst_of_two_end_costs": (
        lambda: problem(1, {"x": (0, None, "u")}, {"u": {}}, "u^2/2", "max(x, 1 - x)"),
        5 / 8,
    ),
    # x = sin(t)/2.
    "periodic_tracking": (
        lambda: problem(
            "2*pi",
            {"x": (None, None, "u")},
            {"u": {}},
            "(x - sin(t))^2 + u^2",
            constraints={"boundary": ["initial(x) == final(x)"]},
        ),
        pi / 2,
    ),
    # x = t·(1 − t).
    "energy_budget": (
        lambda: problem(
            1,
            {"x": (0, 0, "u")},
            {"u": {}},
            "x",
            sense="maximize",
            constraints={"integral": ["integral(u^2) <= 1/3"]},
        ),
        1 / 6,
    ),
    "shared_load": (
        lambda: problem(
            1,
            {"x": (0, 0.5, "a - b")},
            {"a": {}, "b": {}},
            "a^2 + 2*b^2",
            constraints={"path": ["a + b == 1"]},
        ),
        11 / 16,
    ),
    # u is inversely proportional to the price.
    "price_that_jumps": (
        lambda: problem(1, {"x": (0, 1, "u")}, {"u": {}}, "where(t < 0.37, 1, 4)*u^2"),
        1 / (0.37 + 0.63 / 4),
    ),
    "cake_eating": (
        lambda: problem(10, {"k": (1, 0, "-c")}, {"c": {}}, "exp(-0.1*t)*log(c)", sense="maximize"),
        cake(0.1, 10),
    ),
    "design_without_control": (
        lambda: problem(1, {"x": (1, None, "-p*x")}, {}, 0, "x + p/exp(1)", parameters={"p": {}}),
        2 / e,
    ),
    "norm_at_zero": (
        lambda: problem(
            1, {"x": (0, 3, "a"), "y": (0, 4, "b")}, {"a": {}, "b": {}}, "sqrt(a^2 + b^2)^1.5"
        ),
        5**1.5,
    ),
    # The default heading of zero points away from the target.
    "river_crossing": (
        lambda: problem(
            {"guess": 1}, {"x": (0, -1, "cos(h)"), "y": (0, 0, "sin(h) + 0.5")}, {"h": {}}, 0, "tf"
        ),
        2 / sqrt(3),
    ),
    # Reinvest everything until one unit of time is left.
    "reinvest_or_consume": (
        lambda: problem(
            3,
            {"x": (1, None, "u")},
            {"u": {"min": 0}},
            "x - u",
            sense="maximize",
            constraints={"path": ["u <= x"]},
        ),
        e**2,
    ),
    # Parabolas x = 4·(t − 1/4)² on either side of a contact arc.
    "string_on_a_table": (
        lambda: problem(1, {"x": (0.25, 0.25, "u", {"min": 0})}, {"u": {}}, "u^2/2 + 8*x"),
        2 / 3,
    ),
    # J(T) = T + 6/T³.
    "time_against_effort": (
        lambda: problem({"guess": 1}, rest_to_rest(), {"u": {}}, "1 + u^2/2"),
        4 / 3 * 18**0.25,
    ),
    "free_initial_state": (
        lambda: problem(1, {"x": (None, 1, "x + u")}, {"u": {}}, "u^2", "initial(x)^2"),
        2 / (3 * e**2 - 1),
    ),
    # u is half the pulse, which falls between the first mesh's points.
    "narrow_pulse": (
        lambda: problem(
            1,
            {"x": (0, None, "u")},
            {"u": {}},
            "(u - exp(-((t - 0.4155)/0.001)^2))^2 + u^2 + 0.001",
        ),
        0.0005 * sqrt(pi / 2) + 0.001,
    ),
    "thrust_in_a_disk": (
        lambda: problem(
            {"guess": 1},
            {"x": (0, 3, "vx"), "y": (0, 4, "vy"), "vx": (0, 0, "a"), "vy": (0, 0, "b")},
            {"a": {}, "b": {}},
            0,
            "tf",
            constraints={"path": ["a^2 + b^2 <= 1"]},
        ),
        2 * sqrt(5),
    ),
    # The Riccati equation's solution at t = 0.
    "unstable_plant": (
        lambda: problem(1, {"x": (1, None, "8*x + u")}, {"u": {}}, "x^2 + u^2"),
        tanh(sqrt(65)) / (sqrt(65) - 8 * tanh(sqrt(65))),
    ),
    # Down, along x = 0, and up again. The product x·u adds (x(3)² − x(0)²)/2 = 0.
    "turnpike_that_invites_ringing": (
        lambda: problem(3, {"x": (1, 1, "u")}, {"u": BOX}, "x^2 - 3*x*u"),
        2 / 3,
    ),
    # Nothing but the balance of the two terms says how large u is.
    "reward_against_effort": (
        lambda: problem(1, {"x": (0, None, "u")}, {"u": {}}, "u^2/2", "-x"),
        -0.5,
    ),
    # Accelerate to the speed limit, cruise, brake.
    # The control jumps over a ridge of the Hamiltonian, at t = 0.3.
    "concave_cost": (
        lambda: problem(1, {"x": (0, None, "u")}, {"u": BOX}, "u*(t - 0.3) - u^2"),
        -1 - (0.3**2 + 0.7**2) / 2,
    ),
    "speed_limit": (
        lambda: problem(
            {"guess": 1}, {"x": (0, 3, "v"), "v": (0, 0, "u", {"max": 1})}, {"u": BOX}, 0, "tf"
        ),
        4.0,
    ),
}
