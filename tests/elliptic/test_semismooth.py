"""The mathematics: an independent solver, rates, globalisation and derivatives."""

import json
import runpy
from pathlib import Path

import numpy as np
import pytest
from scipy import fft

import workbench as wb
from workbench.elliptic.discretisation import factorized, meshing
from workbench.elliptic.discretisation.building import discretised
from workbench.elliptic.discretisation.grid import Grid, SineSpace
from workbench.elliptic.discretisation.meshing import Resolution
from workbench.elliptic.linalg import multigrid
from workbench.elliptic.linalg.dissection import dissection_order
from workbench.elliptic.linalg.multigrid import Multigrid
from workbench.elliptic.projection import Ellipsoid
from workbench.studies.elliptic_tables import ALPHAS, START_SIZES, TABLES, first_example

TESTS = Path(__file__).parents[1]
ANSWERS = json.loads((TESTS / "answers.json").read_text())
B3, b3 = [[2, 0.5, 0], [-0.3, 1, 0.4], [0.2, 0, 1.5]], [0.4, -0.2, 1.1]


def l2(solution, field):
    return np.sqrt(np.sum(field**2 * solution.mesh.weights))


@pytest.mark.parametrize("name", [name for name in ANSWERS if "active_area" in ANSWERS[name]])
def test_reference_answers(name):
    answer = ANSWERS[name]
    report = wb.solve(wb.example(name), mesh=answer["mesh"]).report()
    assert report["success"] and len(report["residuals"]) == report["iterations"] + 1
    for key in ("objective", "control_norm", "state_norm"):
        assert report[key] == pytest.approx(answer[key], rel=2e-3)
    assert report["active_area"] == pytest.approx(answer["active_area"], abs=0.01)


@pytest.mark.parametrize("algorithm", ["globalised", "plain", "continuation", "gradient"])
def test_agrees_with_clarabel(algorithm):
    problem = wb.EllipticProblem(
        alpha=1e-3,
        target=["0.05*(x + y)", "0.1*sin(2*pi*x)", "0.05*cos(3*y)"],
        control={"B": B3, "b": b3, "region": "0.25 <= x <= 0.75 and y <= 0.5"},
    )
    solution = wb.solve(problem, mesh=12, algorithm=algorithm)
    x, y = solution.nodes
    shares = (np.sign(0.25 - abs(x - 0.5)) + 1) * (np.sign(0.5 - y) + 1) / 4
    target = np.reshape(
        [0.05 * (x + y), 0.1 * np.sin(2 * np.pi * x), 0.05 * np.cos(3 * y)], (3, 13, 13)
    )
    program = runpy.run_path(TESTS.parent / "benchmarks/elliptic_peer.py")["cone_program"]
    peer, read = program(target, 1e-3, np.array(B3), np.array(b3), shares, tol=1e-14)
    cost, control = read(peer.solve())
    assert solution.success and 0.05 < solution.active_area <= 0.25
    assert solution.objective == pytest.approx(cost, rel=1e-8)
    assert l2(solution, solution.last.u - control) < 1e-6


@pytest.mark.parametrize(
    ("shape", "flow"), [("square", None), ("disk", None), ("square", (3, -2)), ("cube", None)]
)
def test_second_order_convergence(shape, flow):
    """p = αφ(1, 2) and y = φ(1, 2)/k, for an eigenfunction φ. See the next test for a bound."""
    from scipy.special import j0, jn_zeros

    errors = []
    for n in (8, 16, 32):
        axis = np.linspace(-1 if shape == "disk" else 0, 1, 2001 if shape == "disk" else n + 1)
        grid = np.array(np.meshgrid(*[axis] * (3 if shape == "cube" else 2), indexing="ij"))
        v = np.array(flow or [0] * len(grid))
        root = jn_zeros(0, 1)[0]
        k = root**2 if shape == "disk" else len(grid) * np.pi**2 + v @ v / 4

        def mode(x, sign, v=v, root=root):
            if shape == "disk":
                return j0(root * np.hypot(*x))
            return np.exp(sign * np.tensordot(v, x, 1) / 2) * np.sin(np.pi * x).prod(axis=0)

        if flow:  # p must be the state's mode; Λ*p = Λp − 2v·∇p
            growth = np.exp(np.tensordot(v, grid, 1) / 2)
            slopes = np.pi * np.cos(np.pi * grid) * np.sin(np.pi * grid[::-1]) * growth
            pulled = (k - v @ v) * mode(grid, 1) - 2 * np.tensordot(v, slopes, 1)
        else:
            pulled = k * mode(grid, 1)
        target = 0.1 * (mode(grid, 1) / k + 0.01 * pulled)
        operator = {"type": "general", "convection": flow} if flow else "laplace"
        problem = wb.EllipticProblem(
            alpha=0.01, target=[target, 2 * target], domain=shape, operator=operator
        )
        solution = wb.solve(problem, mesh=n)
        errors.append(l2(solution, solution.last.u[1] - 0.2 * mode(solution.nodes, 1)))
    assert np.log2(errors[1] / errors[2]) == pytest.approx(2, abs=0.15)


@pytest.mark.parametrize(("shape", "v"), [("square", 0), ("square", 3)])
def test_second_order_convergence_with_an_active_bound(shape, v):
    """p is manufactured. The state of P(p/α) comes from a much finer mesh."""

    def adjoint(x, y):
        """p/α and Λ*p/α, for one component."""
        p = 2 * np.sin(np.pi * x) * np.sin(np.pi * y)
        return p, 2 * np.pi**2 * p - 2 * np.pi * v * np.cos(np.pi * x) * np.sin(np.pi * y)

    def control(x):
        return np.outer([0.6, 0.8], np.minimum(adjoint(*x)[0], 1))

    sections = {"domain": shape, "operator": {"type": "general", "convection": [v, 0]}}
    fine = discretised(
        wb.EllipticProblem(alpha=1, target=[0, 0], **sections).snapshot(), Resolution(192)
    )
    axis = np.linspace(0, 1, 193)
    grid = np.array(np.meshgrid(axis, axis, indexing="ij")).reshape(2, -1)
    state = fine.mesh.sampler(grid)[0] @ fine.state(control(fine.mesh.nodes)).T
    target = state.T + 0.01 * np.outer([0.6, 0.8], adjoint(*grid)[1])
    problem = wb.EllipticProblem(alpha=0.01, target=target.reshape(2, 193, 193), **sections)
    solutions = [wb.solve(problem, mesh=n) for n in (12, 48)]
    coarse, finer = (l2(own, own.last.u - control(own.nodes)) for own in solutions)
    assert solutions[1].active_area > 0.3
    assert np.log2(coarse / finer) / 2 == pytest.approx(2, abs=0.2)


def test_second_order_convergence_on_the_disk_with_an_active_bound():
    """p = 2α(1 − r²) along a fixed direction, and the state of min(p/α, 1) in closed form."""
    s = "max(x^2 + y^2, 0.5)"
    profile = f"3/8 - {s}/2 + {s}^2/8 + log({s})/16 + ({s} - x^2 - y^2)/4 + 8*alpha"
    target = [f"0.6*({profile})", f"0.8*({profile})"]
    errors = []
    for n in (32, 128):
        solution = wb.solve(wb.EllipticProblem(alpha=0.01, target=target, domain="disk"), mesh=n)
        exact = np.minimum(2 * (1 - (solution.nodes**2).sum(axis=0)), 1)
        errors.append(l2(solution, solution.last.u - np.outer([0.6, 0.8], exact)))
    assert np.log2(errors[0] / errors[1]) / 2 == pytest.approx(2, abs=0.2)


@pytest.mark.parametrize("n", [40, 101, 128, 256])
def test_each_way_of_summing_sines_is_the_sine_transform(n):
    field = np.random.default_rng(n).random((2, n + 1, n + 1))
    found = SineSpace(Grid(n, 2), 1.0, 0.0).coordinates(field.reshape(2, -1))
    exact = fft.dstn(field[:, 1:-1, 1:-1], type=1, axes=(1, 2), norm="ortho") / n
    np.testing.assert_allclose(found, exact, atol=1e-13)


def test_a_tolerance_below_rounding_stalls():
    assert wb.solve(wb.example("laplace_ball"), mesh=16, tol=1e-20).status == "stalled"


def test_error_ratios_tend_to_zero():
    problem = wb.example("laplace_ball")
    exact = wb.solve(problem, tol=1e-14)
    run = wb.SemismoothNewton(tol=1e-10).iterate(problem)
    errors = [l2(exact, own.u - exact.last.u) for own in run]
    ratios = np.array(errors[1:]) / errors[:-1]
    assert ratios[0] > 0.1 and ratios[-3] < 0.02 and ratios[-1] < 1e-3


@pytest.mark.parametrize("name", ["laplace_ball", "laplace_region"])
def test_steps_do_not_depend_on_the_mesh(name):
    counts = [wb.solve(wb.example(name), mesh=n).iterations for n in (32, 64, 128, 256, 512)]
    assert max(counts) - min(counts) <= 1


@pytest.mark.parametrize("alpha", [*ALPHAS, 1e-8])
def test_converges_from_every_start_of_table_2(alpha):
    problem = first_example(alpha)
    for size in (0, *START_SIZES):
        solution = wb.solve(problem, mesh=32, start_size=size, tol=1e-10)
        x, y = solution.nodes[:, solution.mesh.weights == 32.0**-2]
        p = np.array(
            [np.sin(4 * np.pi * x * y), np.sin(8 * np.pi * x * y) + x * (1 - x) * y * (1 - y)]
        )
        assert solution.success
        control = solution["control"](x, y)
        assert control == pytest.approx(p / np.maximum(1, np.hypot(*p)), abs=1e-5)


def test_the_gap_bounds_the_excess_cost():
    problem = wb.example("laplace_ellipse")
    solution = wb.solve(problem, mesh=16, start_size=10)
    for step in solution.steps:
        assert -1e-16 <= step.objective - solution.objective <= step.gap + 1e-16


@pytest.mark.parametrize("m", [1, 2, 5])
def test_projection_and_its_derivative(m):
    random = np.random.default_rng(m)
    B, b = random.normal(size=(m, m)) * np.logspace(0, 2, m), random.normal(size=m)
    v, dv = random.normal(size=(2, m, 300)) * 3
    own, below, above = (Ellipsoid(B, b).project(v + h * dv) for h in (0, -1e-7, 1e-7))
    image = B @ own.value - b[:, None]
    assert np.linalg.norm(image, axis=0)[own.active] == pytest.approx(1)
    assert v - own.value == pytest.approx(own.kappa * (B.T @ image), abs=1e-8)
    assert own.derivative(dv) == pytest.approx((above.value - below.value) / 2e-7, abs=1e-5)


@pytest.mark.parametrize("shape", ["square", "disk", "cube"])
def test_lame_does_not_lock(shape):
    """A locked mesh is too stiff by a factor that grows with λ."""
    target = ["0.5 - y", "x - 0.5", 0][: 3 if shape == "cube" else 2]
    operator = {"type": "lame", "nu": 1, "lambda": 1e3}
    problem = wb.EllipticProblem(alpha=1, target=target, domain=shape, operator=operator)
    coarse, fine = (4, 6) if shape == "cube" else (8, 16)
    reference = wb.solve(problem, mesh=fine).state_norm
    for problem.lambda_ in (1e3, 1e6):
        assert wb.solve(problem, mesh=coarse).state_norm == pytest.approx(reference, rel=0.1)


def test_a_region_between_nodes_keeps_its_area():
    problem = wb.EllipticProblem(alpha=1, target=[1], control={"region": "x^2 + y^2 < 0.3"})
    assert discretised(problem.snapshot(), Resolution(20)).control_weights.sum() == pytest.approx(
        0.075 * np.pi, rel=3e-4
    )


@pytest.mark.parametrize("name", ["laplace_ellipse", "laplace_l_shape"])
def test_a_warm_start_from_another_mesh_saves_steps(name):
    problem = wb.example(name)
    cold = wb.solve(problem, mesh=48)
    warm = wb.solve(problem, mesh=48, start=wb.solve(problem, mesh=32))
    assert warm.iterations < cold.iterations
    assert warm.objective == pytest.approx(cold.objective, rel=1e-10)


@pytest.mark.parametrize(
    ("name", "settings", "status"),
    [
        ("laplace_ball", {"max_steps": 2}, "step_limit"),
        ("laplace_ball", {"max_seconds": 1e-9}, "time_limit"),
    ],
)
def test_failures_are_named(name, settings, status):
    solution = wb.solve(wb.example(name), **{"mesh": 16} | settings)
    assert solution.status == status and np.isfinite(solution.last.u).all()


@pytest.mark.parametrize(
    "operator",
    [
        "laplace",
        {
            "type": "general",
            "diffusion": "1 + c*x",
            "convection": ["v", 1],
            "reaction": [[1, "c"], [0, 2]],
        },
        {"type": "lame", "nu": 0.5, "lambda": 2},
    ],
)
def test_sensitivities_match_differences(operator):
    problem = wb.EllipticProblem(
        alpha=1e-3,
        constants={"c": 0.04, "k": 1.5, "v": 0, "twice": "2*c"},
        target=["twice*(x + y)", "c*sin(2*pi*x)"],
        operator=operator,
        control={"B": [["k", 0.5], [0, 1]], "b": ["v", 0.2], "region": "x < 0.8"},
    ).snapshot()
    solver = wb.SemismoothNewton(mesh=8, tol=1e-13)
    found = solver.solve(problem).sensitivities()
    for name, value in problem.constants.items():
        h = 1e-5 * (value or 1)
        low, high = (solver.solve(problem.with_constants(**{name: value + s})) for s in (-h, h))
        assert found.objective[name] == pytest.approx(
            (high.objective - low.objective) / (2 * h), rel=1e-4
        )
        expected = (high.last.u - low.last.u) / (2 * h)
        assert found.fields(name)["control"] == pytest.approx(
            expected, abs=1e-4 * abs(expected).max()
        )


@pytest.mark.slow
def test_the_tables_show_what_their_notes_say():
    one, two, three, four = (list(table())[-1].rows for table in TABLES.values())
    assert min(map(float, one[1][2:])) < 1e-3 < float(one[1][2])
    plain, _, globalised = two[-1][-1].split(" / ")
    assert int(globalised) < 15 and (not plain.isdigit() or int(plain) > 15)
    assert three[0][1] == "2" and int(three[0][3]) > 3
    assert four[0][2] == "steps: 1" and four[0][4] == "0% active"
    assert four[1][1] == "solved" and float(four[3][-1]) < 0.01


@pytest.mark.parametrize(
    ("operator", "mesh"),
    [
        ({"type": "general", "diffusion": "1 + x*y"}, 12),
        ({"type": "general", "diffusion": 0.01, "convection": ["1 - y", "x", 0.3]}, 12),
        ({"type": "general", "reaction": [[1, 2, 0], [0, 1, 0], [-1, 0, 3]]}, 8),
        ({"type": "lame", "nu": 1, "lambda": 2}, 4),
    ],
)
def test_multigrid_agrees_with_the_factorization(operator, mesh, monkeypatch):
    target = ["0.5 - y", "x - 0.5", "z*x"]
    problem = wb.EllipticProblem(alpha=1e-2, target=target, domain="cube", operator=operator)
    direct = wb.solve(problem, mesh=mesh)
    monkeypatch.setattr(factorized, "FACTORIZED_SOLID", 0)
    meshing._assembled.cache_clear()
    iterated = wb.solve(problem, mesh=mesh)
    assert isinstance(meshing.steady_equation(direct.problem, direct.mesh)._factors, Multigrid)
    assert iterated.success and iterated.last.u == pytest.approx(direct.last.u, abs=1e-6)

    monkeypatch.setattr(multigrid, "_MOST_STEPS", 1)
    failed = wb.solve(problem, mesh=mesh)
    meshing._assembled.cache_clear()
    assert failed.status == "stalled" and "Multigrid" in failed.message


def test_dissection_puts_a_separating_line_last():
    grid = Grid(8, 2)
    order = dissection_order(grid.simplices, grid.nodes[:, grid.simplices].min(axis=2))
    x = grid.nodes[0, order]
    assert sorted(order) == list(range(81))
    assert (x[:36] < 0.5).all() and (x[36:72] > 0.5).all() and (x[72:] == 0.5).all()
