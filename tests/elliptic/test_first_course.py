"""Boxes, sparsity, boundaries, nonlinear terms, state bounds and heat: the mathematics."""

import runpy
from pathlib import Path

import casadi as ca
import numpy as np
import pytest

import workbench as wb
from workbench.elliptic.box import Box, Shrunk
from workbench.elliptic.discretisation.building import discretised
from workbench.elliptic.discretisation.meshing import Resolution
from workbench.elliptic.projection import Ellipsoid
from workbench.model.formulas.formula import parse

PEER = runpy.run_path(Path(__file__).parents[2] / "benchmarks/elliptic_peer.py")
FREE, WAVE = {"max": np.inf}, "sin(2*pi*x)*sin(pi*y)*exp(x)"
KINDS = {
    "box": ({"control": {"min": -20, "max": 30}}, {"box": (-20, 30)}),
    "sparse": (
        {"control": {"min": -20, "max": 30}, "sparsity": 2e-3},
        {"box": (-20, 30), "sparsity": 2e-3},
    ),
    "state": ({"control": FREE, "state": {"max": 0.3}}, {"ceiling": 0.3}),
    "all": (
        {"control": {"min": -20, "max": 30}, "sparsity": 2e-3, "state": {"max": 0.2}},
        {"box": (-20, 30), "sparsity": 2e-3, "ceiling": 0.2},
    ),
}


def wave(kind):
    return wb.EllipticProblem(alpha=1e-4, target=[WAVE], **KINDS[kind][0])


def rms(solution, field):
    return np.sqrt(np.mean(field**2 @ solution.mesh.weights))


@pytest.mark.parametrize("kind", KINDS)
def test_agrees_with_clarabel(kind):
    solution = wb.solve(wave(kind), mesh=24)
    x, y = solution.nodes.reshape(2, 25, 25)
    target = np.sin(2 * np.pi * x) * np.sin(np.pi * y) * np.exp(x)
    peer, read = PEER["quadratic_program"](target, 1e-4, **KINDS[kind][1], tol=1e-12)
    cost, control = read(result := peer.solve())
    assert str(result.status) == "Solved" and solution.success
    assert solution.objective == pytest.approx(cost, rel=2e-8)
    tight = wb.solve(wave(kind), mesh=24, tol=1e-12)
    assert rms(tight, tight.last.u - control) < 1e-6 * tight.control_norm
    if "sparsity" in KINDS[kind][0]:
        assert solution.zero_area == pytest.approx(
            (abs(control[0]) < 1e-6) @ tight.mesh.weights, abs=0.005
        )


@pytest.mark.parametrize(
    ("kind", "spread"),
    [("box", 3), ("sparse", 3), pytest.param("state", 6, marks=pytest.mark.slow)],
)
def test_steps_do_not_depend_on_the_mesh(kind, spread):
    solutions = [wb.solve(wave(kind), mesh=n) for n in (32, 64, 128, 256)]
    assert all(own.success for own in solutions)
    assert np.ptp([own.iterations for own in solutions]) <= spread


@pytest.mark.parametrize(
    "name", ["floor_heating", "sparse_actuators", "cooled_chip", "glowing_plate", "moving_hot_spot"]
)
def test_convergence_is_superlinear(name):
    problem = wb.example(name)
    exact = wb.solve(problem, mesh=24, tol=1e-11)
    errors = [
        rms(exact, own.p - exact.last.p) for own in wb.SemismoothNewton(mesh=24).iterate(problem)
    ]
    ratios = np.array(errors[1:]) / errors[:-1]
    assert ratios[-2:].min() < 0.01 * min(ratios.max(), 1)


@pytest.mark.parametrize("algorithm", ["plain", "continuation", "gradient"])
@pytest.mark.parametrize("control", [{"min": 0, "max": "2 + x"}, {"unit_ball": True}])
def test_the_other_algorithms_find_the_same_optimum(algorithm, control):
    sections = {"sparsity": 1e-3} if "min" in control else {}
    problem = wb.EllipticProblem(
        alpha=3e-3, target=[WAVE], source=["y"], control=control | {"target": ["x"]}, **sections
    )
    solution, default = (wb.solve(problem, mesh=12, algorithm=a) for a in (algorithm, "globalised"))
    assert solution.success and solution.objective == pytest.approx(default.objective, rel=1e-10)


# Manufactured solutions. Each has a state Y, and an adjoint α·P that meets the adjoint's boundary
# conditions. The target is Y + α·(Λ*P + N′(Y)P), and the source is ΛY + N(Y) − u.
BUMP = "sin(pi*x)*sin(pi*y)"
CLIPPED = f"min(3*{BUMP}, 2)"
MANUFACTURED = {
    "box": (
        {"target": f"{BUMP}*(1 + 6*pi^2*alpha)", "source": f"2*pi^2*{BUMP} - {CLIPPED}"},
        {"max": 2},
        BUMP,
        CLIPPED,
    ),
    "sparse": (
        {
            "target": f"{BUMP}*(1 + 6*pi^2*alpha)",
            "source": f"2*pi^2*{BUMP} - max(3*{BUMP} + x - 1, 0)",
            "sparsity": "alpha",
        },
        FREE | {"target": "x"},
        BUMP,
        f"max(3*{BUMP} + x - 1, 0)",
    ),
    "nonlinear": (
        {
            "target": f"{BUMP}*(1 + 3*alpha*(2*pi^2 + exp({BUMP})))",
            "source": f"2*pi^2*{BUMP} + exp({BUMP}) - {CLIPPED}",
            "operator": {"nonlinear": "exp(state)"},
        },
        {"max": 2},
        BUMP,
        CLIPPED,
    ),
    "three kinds of boundary": (  # P = x(3 − 2x)·cos(πy) has P′ + P = 0 at x = 1
        {
            "target": "exp(x + y) + alpha*(4 + pi^2*x*(3 - 2*x))*cos(pi*y)",
            "source": "-2*exp(x + y) - x*(3 - 2*x)*cos(pi*y)",
            "boundary": [
                {"type": "dirichlet", "region": "x == 0", "value": "exp(y)"},
                {"type": "robin", "region": "x == 1", "coefficient": 1, "value": "2*exp(1 + y)"},
                {"type": "neumann", "region": "y == 0", "value": "-exp(x)"},
                {"type": "neumann", "value": "exp(x + 1)"},
            ],
        },
        FREE,
        "exp(x + y)",
        "x*(3 - 2*x)*cos(pi*y)",
    ),
    "boundary control on the disk": (  # P = 3 − r² has ∂P/∂r + P = 0 at r = 1
        {
            "target": "x + 4*alpha",
            "domain": "disk",
            "boundary": [{"type": "robin", "coefficient": 1, "value": "2*x - 2", "control": True}],
        },
        FREE,
        "x",
        "where(x^2 + y^2 > 0.9999, 2, 0)",
    ),
    "heat": (  # P = (2 − t)·BUMP ends at final_weight·(target − Y)/α
        {
            "target": f"{BUMP}*(exp(-t) + alpha*(1 + 2*pi^2*(2 - t)))",
            "source": f"{BUMP}*((2*pi^2 - 1)*exp(-t) - 2 + t)",
            "time": {"end": 1, "initial": BUMP, "final_weight": "1/(1 + 2*pi^2)"},
        },
        FREE,
        f"{BUMP}*exp(-t)",
        None,  # at the ends the control is of first order, on a stretch that shrinks
    ),
    "strong convection": (  # P vanishes to second order where the adjoint's flow leaves
        {
            "target": "sin(pi*x)^3*sin(pi*y) + alpha*(-3*pi*sin(pi*x)^2*cos(pi*x)*sin(pi*y))",
            "source": "(3*pi*cos(pi*x) - sin(pi*x))*sin(pi*x)^2*sin(pi*y)",
            "operator": {"type": "general", "diffusion": 1e-9, "convection": [1, 0]},
        },
        FREE,
        "sin(pi*x)^3*sin(pi*y)",
        None,
    ),
}


@pytest.mark.parametrize("name", MANUFACTURED)
def test_second_order_on_manufactured_solutions(name):
    sections, control, *exact = MANUFACTURED[name]
    problem, errors = wb.EllipticProblem(alpha=0.01, control=control, **sections), []
    for n in (12, 48):
        solution = wb.solve(problem, mesh=n)
        sites = discretised(problem.snapshot(), Resolution(n)).sites
        y, u = (sites.split(sites.evaluated(parse(text or 0))) for text in exact)
        errors.append([rms(solution, solution.last.y - y), rms(solution, solution.last.u - u)])
    orders = np.log2(np.divide(*errors)) / 2
    assert solution.success and (orders[: 1 + bool(exact[1])] > 1.8).all(), orders


def test_the_multiplier_of_a_touching_point_is_a_dirac_measure():
    """A plate pushed up to height 1 at its centre: u = −2 log r², and the force is 8πα."""
    state = {"min": "1 - 3*sqrt(x^2 + y^2)"}
    target = "1 - x^2 - y^2 + (x^2 + y^2)*log(x^2 + y^2 + 1e-99)/2"
    problem = wb.EllipticProblem(alpha=0.1, target=target, domain="disk", control=FREE, state=state)
    solution = wb.solve(problem, mesh=64)
    masses = -solution.last.multiplier * solution.mesh.weights
    assert masses.max() == pytest.approx(solution.multiplier_mass, rel=1e-6)
    assert solution.multiplier_mass == pytest.approx(0.8 * np.pi, rel=0.01)
    assert solution["control"](0.5, 0) == pytest.approx(2 * np.log(4), rel=0.01)


def test_a_given_sigma_follows_the_central_path_and_the_region_closes_in():
    run = wb.SemismoothNewton(mesh=24, sigma=0.25).iterate(wave("state"))
    path = [own for own in run if own.on_path]
    for own in path:
        free = np.isfinite(own.w["state.max"])
        assert own.w["state.max"][free] == pytest.approx(0.3 - own.y[0, free], abs=1e-7)
        assert (
            abs(np.log((own.w["state.max"][free] * own.eta["state.max"][free]) / own.mu)).max()
            < 0.5
        )
    assert np.median(
        np.divide([own.mu for own in path[1:]], [own.mu for own in path[:-1]])
    ) == pytest.approx(0.25, rel=0.05)
    near = [own.nearly_active(10)["state.max"].sum() for own in path]
    assert near == sorted(near, reverse=True) and near[0] > 5 * near[-1] > 0


def test_an_unreachable_state_bound_is_infeasible_and_an_idle_one_changes_nothing():
    hill = {"min": "0.5 - 10*((x - 0.5)^2 + (y - 0.5)^2)"}
    solution = wb.solve(
        wb.EllipticProblem(alpha=1e-3, target=0, control={"max": 2}, state=hill), mesh=16
    )
    assert solution.status == "infeasible" and "(0.5, 0.5)" in solution.message
    idle = wb.EllipticProblem(alpha=1e-4, target=[WAVE], state={"max": 1e4}, **KINDS["box"][0])
    assert wb.solve(idle, mesh=16).objective == pytest.approx(
        wb.solve(wave("box"), mesh=16).objective, rel=1e-7
    )
    assert wb.solve(wb.EllipticProblem(alpha=1, target=0, state={"max": 1}), mesh=8).objective == 0


def combined(seed):
    """A problem with a random half of the features."""
    random = np.random.default_rng(seed)
    some = random.random(9) < 0.5
    operator = {"type": "general", "diffusion": "d", "convection": [3 * int(some[0]), "x"]}
    operator |= {"nonlinear": "k*state^3"} if some[1] else {}
    wall = {"type": "robin", "coefficient": "k", "value": "0.1*d", "control": bool(some[2])}
    features = {
        "boundary": [{"type": "dirichlet", "region": "x < 0.01", "value": "0.02*k*y"}, wall],
        "time": {"end": "0.2*k", "initial": "0.01*k", "final_weight": "d"},
        "state": {"max": "0.1*k"},
        "sparsity": "0.001*k",
        "observation": "y > 0.25",
        "source": "d*x",
    }
    return wb.EllipticProblem(
        alpha=1e-3,
        constants={"k": 2, "d": 0.1, "top": 1},
        target="top*cos(3*x*y)",
        domain=["square", "disk", "l-shape"][seed % 3],
        operator=operator,
        control={"min": -1, "max": "top + x^2", "target": "0.1*k"},
        **{key: own for (key, own), on in zip(features.items(), some[3:]) if on},
    ).snapshot()


@pytest.mark.parametrize("seed", range(12))
def test_combined_features_agree_with_ipopt_and_with_differences(seed):
    problem, solver = combined(seed), wb.SemismoothNewton(mesh=6, time_steps=4, tol=1e-11)
    solution, discrete = solver.solve(problem), discretised(problem, Resolution(6, 0, 4))
    (E, F), free, drift = discrete.equation.pencil(), discrete.equation.free, discrete.drift
    drift = np.zeros(len(free)) if drift is None else drift[0]
    opti = ca.Opti()
    y, u, size = (opti.variable(len(free)) for _ in range(3))
    moved, shares = y - drift, discrete.restricted(np.ones(len(free)))
    load = shares * u - 2 * bool(problem.operator.nonlinear) * y**3
    opti.subject_to(E.toarray() @ moved[np.flatnonzero(free).tolist()] == F.toarray() @ load)
    opti.subject_to(moved[np.flatnonzero(~free).tolist()] == 0)
    opti.subject_to(opti.bounded(-1, u, discrete.admissible.upper[0].clip(max=9)))
    opti.subject_to([size >= u, size >= -u, size <= 10, y <= (0.2 if problem.state_bounds else 99)])
    cost = ca.dot(discrete.seen(discrete.equation.weights), (y - discrete.target[0]) ** 2) / 2
    cost += ca.dot(discrete.control_weights, 5e-4 * (u - 0.2) ** 2 + problem.sparsity * size)
    opti.minimize(1e3 * cost)
    options = {"print_level": 0, "sb": "yes", "tol": 1e-10, "bound_relax_factor": 0}
    opti.solver("ipopt", {"print_time": False, "expand": True}, options)
    assert solution.success and solution.objective == pytest.approx(
        opti.solve().value(cost), rel=1e-6
    )

    found = solution.sensitivities()
    for name, value in problem.constants.items():
        low, high = (
            solver.solve(problem.with_constants(**{name: value * s})) for s in (0.9999, 1.0001)
        )
        slope = (high.objective - low.objective) / (2e-4 * value)
        assert found.objective[name] == pytest.approx(
            slope, rel=1e-3, abs=1e-6 * solution.objective / value
        )
    assert found.fields(name)["state"].shape == solution.last.y.shape
    assert wb.loads(problem.to_toml()).snapshot() == problem
    again = wb.load_solution(solution.to_bytes())
    assert again.to_frame().equals(solution.to_frame()) and again.report() == solution.report()
    assert solver.solve(problem, start=again).objective == pytest.approx(solution.objective)


@pytest.mark.parametrize("seed", range(12))
def test_the_adjoint_is_exact(seed):
    equation = discretised(combined(seed), Resolution(6, 0, 5)).equation
    a, b = np.random.default_rng(seed).normal(size=(2, 1, len(equation.weights)))
    forward, backward = a * equation.solve(b), b * equation.solve_adjoint(a)
    assert forward @ equation.weights == pytest.approx(backward @ equation.weights, rel=1e-10)


@pytest.mark.parametrize("m", [1, 3])
def test_shrinking_minimises_and_has_its_derivative(m):
    v, dv, other = np.random.default_rng(m).normal(size=(3, m, 300)) * 1.5
    limits = Box(np.array(0.2), np.array(1.0)) if m == 1 else Ellipsoid(np.eye(m), np.zeros(m))
    own, below, above = (Shrunk(limits.project, v + h * dv, 0.7) for h in (0, -1e-7, 1e-7))
    assert own.derivative(dv) == pytest.approx((above.value - below.value) / 2e-7, abs=1e-6)
    best, near = (
        ((u - v) ** 2).sum(axis=0) / 2 + 0.7 * np.linalg.norm(u, axis=0)
        for u in (own.value, limits.project(own.value + 0.01 * other).value)
    )
    assert (best <= near + 1e-15).all()


def test_strong_convection_does_not_oscillate():
    """The state is x up to a layer at the outflow, which no cell resolves."""
    operator = {"type": "general", "diffusion": 1e-5, "convection": [1, 0]}
    problem = wb.EllipticProblem(alpha=1e9, target=0, source=1, operator=operator, control=FREE)
    x = np.arange(32) / 32
    assert wb.solve(problem, mesh=32)["state"](x, 0.5)[0] == pytest.approx(x, abs=1e-3)


def test_a_rough_initial_state_does_not_ring():
    problem = wb.EllipticProblem(alpha=1e9, target=0, time={"end": 0.2, "initial": 1})
    solution, x = wb.solve(problem, mesh=64, time_steps=16), np.linspace(0, 1, 65)
    exact = 16 / np.pi**2 * np.exp(-0.4 * np.pi**2) * np.sin(np.pi * x)
    assert solution["state"](x, 0.5, t=0.2)[0] == pytest.approx(exact, abs=5e-4)
    assert np.isnan(solution["state"](0.5, 0.5, 0.21))


def test_an_active_set_that_reaches_a_wall_has_its_area():
    """By symmetry, u ≥ 0 would be active on just the right half if the halves did not interact."""
    problem = wb.EllipticProblem(alpha=10, target="sin(2*pi*x)*sin(pi*y)", control={"min": 0})
    assert wb.solve(problem, mesh=63).active_area == pytest.approx(0.5, abs=0.002)


@pytest.mark.parametrize(
    "name", ["floor_heating", "cooled_chip", "river_cleanup", "hyperthermia", "laplace_l_shape"]
)
def test_the_error_estimate_is_of_the_right_size(name):
    problem = wb.example(name)
    solution, fine = wb.solve(problem, mesh=32, estimate=True), wb.solve(problem, mesh=128)
    error = abs(solution.objective / fine.objective - 1)
    assert error / 3 < solution.report()["error_estimate"] < 6 * error
    assert wb.load_solution(solution.to_bytes()).mesh_error == solution.error_estimate
    assert "error_estimate" not in fine.report()


@pytest.mark.parametrize("sigma", [None, 0.3])
def test_bounds_that_meet_fix_the_control_on_the_central_path(sigma):
    shared = {"alpha": 1e-3, "target": 1, "state": {"max": 0.2}}
    fixed = {"min": "where(x < 0.5, 2, 0)", "max": "where(x < 0.5, 2, 9)"}
    solution = wb.solve(wb.EllipticProblem(control=fixed, **shared), mesh=12, sigma=sigma)
    narrow = fixed | {"max": "where(x < 0.5, 2 + 1e-7, 9)"}
    assert solution.success and solution["control"](0.25, 0.5) == 2
    assert solution.objective == pytest.approx(
        wb.solve(wb.EllipticProblem(control=narrow, **shared), mesh=12).objective
    )


@pytest.mark.parametrize("radius", [0.13, 0.19, 0.37])
def test_two_meshes_that_agree_by_chance_do_not_hide_the_error(radius):
    target = f"where((x - 0.5)^2 + (y - 0.5)^2 < {radius}^2, 1, 0)"
    problem = wb.EllipticProblem(alpha=1e-3, target=target, control={"min": 0, "max": 20})
    coarse, fine = (wb.SemismoothNewton(mesh=n).solve(problem) for n in (32, 512))
    assert coarse.error_estimate > abs(coarse.objective / fine.objective - 1) / 2
