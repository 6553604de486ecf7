import copy
import gc
import subprocess
import sys
import weakref

import numpy as np
import pytest

import workbench as wb


def with_constants(**constants):
    return wb.ODEProblem(
        constants=constants,
        time={"end": 1},
        states={"x": {"initial": 1}},
        dynamics={"x": "-x"},
        objective={"terminal": "x"},
    )


def test_python_functions_give_the_same_problem_as_a_file(transfer):
    problem = wb.ODEProblem(
        title="Transfer",
        constants={"alpha": {"value": 0.5, "min": 0.01, "max": 10, "label": "Weight"}, "goal": 2},
        time={"end": 1},
        states={"x": {"initial": 0, "final": lambda goal: goal}},
        controls={"u": {"min": np.float32(-5), "max": 5}},
        definitions={"effort": lambda u: u**2},
        dynamics={"x": lambda u: u},
        objective={"running": lambda alpha, effort: alpha * effort},
        constraints={"path": [lambda x: x >= -1, lambda x, u: x + u <= 20]},
    )
    assert problem.snapshot() == wb.loads(transfer).snapshot()


def test_a_constant_is_a_parameter_of_one_problem_only(transfer):
    problem, other, seen = wb.loads(transfer), wb.loads(transfer), []
    assert problem.param.alpha.softbounds == (0.01, 10)
    assert problem.param.alpha.label == "Weight"
    before = problem.snapshot()
    problem.param.watch(lambda event: seen.append(problem.snapshot().constants["alpha"]), "alpha")
    problem.alpha = 20  # the range is only the slider's
    assert seen == [20]
    assert before.constants["alpha"] == other.alpha == 0.5
    assert hash(problem.snapshot().structure) == hash(before.structure)
    assert "alpha" not in wb.ODEProblem.param
    assert copy.deepcopy(problem).alpha == wb.loads(problem.to_toml()).alpha == 20


def test_a_derived_constant_follows_until_it_is_set():
    problem = with_constants(a=1, b="2*a", c="b + a")
    problem.a = 2
    assert (problem.b, problem.c) == (4, 6)
    problem.a = 3
    problem.b = 10
    problem.set_constants(a="1/2")
    assert problem.constants == problem.snapshot().constants == {"a": 0.5, "b": 10, "c": 10.5}
    assert problem.snapshot().with_constants(b=1).constants["c"] == 1.5


def test_names_that_python_or_param_use_are_the_users_too():
    names = ["name", "title", "param", "lambda", "self", "snapshot", "_base", "name_", "θ"]
    problem = with_constants(**dict.fromkeys(names, 1))
    for index, name in enumerate(names):
        setattr(problem, problem.parameter_name(name), index)
    assert problem.snapshot().constants == {name: index for index, name in enumerate(names)}
    problem.lambda_ = 7
    problem.set_constants(self=8)
    assert (getattr(problem, "lambda"), problem.self, problem.title) == (7, 8, "")


def test_bad_assignments_are_refused_and_change_nothing():
    problem = wb.example("vanderpol_control")
    before = problem.snapshot()
    with pytest.raises(AttributeError, match="Did you mean 'alpha'"):
        problem.alhpa = 2
    with pytest.raises(wb.ProblemError, match="constants.alpha: Expected a finite number"):
        problem.alpha = np.nan
    with pytest.raises(wb.ProblemError, match=r"controls.u: min \(2\) is above max \(1\)"):
        problem.set_constants(alpha=3, u_min=2)
    assert problem.snapshot() == before


def test_bounds_may_cross_between_two_assignments():
    problem = wb.example("vanderpol_control")
    problem.u_min = 2
    with pytest.raises(wb.ProblemError, match="above max"):
        problem.snapshot()
    problem.u_max = 3
    assert problem.snapshot().constants["u_min"] == 2


def test_a_problems_own_class_is_freed_with_it():
    cls = weakref.ref(type(with_constants(a=1, b="a")))
    gc.collect()
    assert cls() is None


def test_limits_that_vary_become_constraints():
    # x = min(2t, 1 + t/2) is the highest path that meets them, and starts at p = 0.
    problem = wb.ODEProblem(
        time={"end": 1},
        states={"x": {"initial": "p", "max": "1 + t/2", "min": -np.inf}},
        controls={"u": {"max": 2, "min": 0}},
        parameters={"p": {"max": 0}},
        dynamics={"x": "u"},
        objective={"running": "x", "sense": "maximise"},
    )
    assert wb.solve(problem).objective == pytest.approx(11 / 12, rel=1e-5)


def test_a_constant_may_be_the_final_time(transfer):
    problem = wb.loads(
        transfer.replace("goal = 2", "goal = 2\ntf = 4").replace("end = 1", 'end = "tf"')
    )
    assert wb.solve(problem).objective == pytest.approx(0.5, rel=1e-5)


@pytest.mark.parametrize("name", wb.examples())
def test_examples_survive_the_way_to_text_and_back(name):
    problem = wb.example(name).snapshot()
    assert wb.loads(problem.to_toml()).snapshot() == problem
    if problem.kind == "ode":
        declared = {key: slider for key, slider in problem.sliders().items() if slider.declared}
        assert problem.description and declared
        for key, slider in declared.items():
            for end in (slider.min, slider.max):
                assert problem.with_constants(**{key: end}).constants[key] == end


def test_any_title_survives_saving(tmp_path, transfer):
    problem = wb.loads(transfer)
    problem.title = 'a "b" \\ \n\t\x7f\x00 “θ” 🚀 # [x]'
    problem.save(tmp_path / "p.toml")
    assert wb.load(tmp_path / "p.toml").title == problem.title


def test_importing_and_solving_load_no_heavy_library():
    script = """import sys, workbench as wb
wb.solve(wb.example("hager_lq"))
print({"panel", "bokeh", "holoviews", "pandas", "skfem", "scipy.integrate"} & set(sys.modules))"""
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "set()"


def test_every_public_name_exists():
    assert all(callable(getattr(wb, name)) for name in wb.__all__)
