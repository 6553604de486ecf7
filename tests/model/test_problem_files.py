import codecs
import random
import re

import pytest

import workbench as wb
from workbench.model import limits


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_encodings_and_line_ends(transfer, encoding, ending):
    text = transfer.replace("Transfer", "Überführung – 5 €")
    saved = text.replace("\n", ending).encode(encoding)
    assert wb.loads(saved).snapshot() == wb.loads(text).snapshot()


@pytest.mark.parametrize(
    ("clean", "typed"),
    [
        ("min = -5", "min = −5"),
        ("min = -5", "min = –5"),
        ("min = -5", 'min = "-5"'),
        ("min = -5", 'min = " −5 "'),
        ('"x >= -1"', '"x ≥ −1"'),
        ('"u^2"', "“u^2”"),
        ('"u^2"', '"u^2”'),
        ('"u^2"', "‘u^2’"),
        ('"u^2"', '"u²"'),
        ("goal = 2", "goal\u00a0=\u00a02  # the user’s “goal"),
        ("format = 1", 'format = "1"'),
        ('kind = "ode"', 'kind = "ODE"'),
        ('format = 1\nkind = "ode"', ""),
        ("u = { min = -5, max = 5 }", "[controls.u]\nmin = -5\nmax = 5"),
        ("initial = 0", 'initial = 0, min = -inf, max = "inf"'),
    ],
)
def test_typed_forms_give_the_clean_problem(transfer, clean, typed):
    assert clean in transfer
    assert wb.loads(transfer.replace(clean, typed)).snapshot() == wb.loads(transfer).snapshot()


@pytest.mark.parametrize(
    "title", ["Перелёт".encode("cp1251"), "转移".encode("gbk"), b"\xeb \xc3\xbc"]
)
def test_other_code_pages_are_refused_and_not_garbled(transfer, title):
    with pytest.raises(wb.ProblemError, match="Save it as UTF-8"):
        wb.loads(transfer.encode().replace(b"Transfer", title))


def test_greek_names_need_no_quotes_and_text_keeps_its_typography(transfer):
    text = re.sub(r"\bx\b", "θ₁", transfer.replace("alpha", "α"))
    problem = wb.loads(text.replace("Transfer", "A “long” way – isn’t it"))
    assert problem.title == "A “long” way – isn’t it"
    assert wb.solve(problem)["θ₁"](1.0) == pytest.approx(2)
    assert problem.α == 0.5


@pytest.mark.parametrize(
    ("old", "new", "line", "cause"),
    [
        ("format = 1", "format = 2", 1, "newer than this version"),
        ('kind = "ode"', 'kind = "pde"', 2, "Did you mean 'ode'"),
        ("[dynamics]", "[dynamic]", 21, "Unknown key 'dynamic'. Did you mean 'dynamics'"),
        ("[objective]", "[cost]", 24, "Unknown key 'cost'. Did you mean 'objective'"),
        ("min = -5", "lb = -5", 16, "Unknown key 'lb'. Did you mean 'min'"),
        ("min = -5", "unit = 5", 16, "Expected text in quotes"),
        ("goal = 2", "goal = { value = 2, slider = 0 }", 7, "Expected true or false"),
        ("initial = 0", "inital = 0", 13, "Unknown key 'inital'. Did you mean 'initial'"),
        ("[controls]", "v = {}\n[controls]", 15, "The state v has no dynamics"),
        ('x = "u"', 'x = "u"\nu = 1', 23, r"not a state. It is in \[controls\]"),
        ("goal = 2", "goal = 2\nu = 1", 17, r"'u' is used twice: it is also in \[constants\]"),
        ("goal = 2", "goal = 2\ngoal = 3", 8, "used twice in one section"),
        ("goal = 2", "goal = 2\nt = 3", 8, "built in"),
        ("goal = 2", 'goal = 2\n"a b" = 3', 8, "cannot be a name"),
        ('"u^2"', '"a"\na = "2*effort"', 19, "circular: effort → a → effort"),
        ('"u^2"', '"a"\na = "u"', 19, "defined later"),
        ("goal = 2", 'goal = "goal"', 7, "circular"),
        ("goal = 2", 'goal = "1/0"', 7, "no finite value"),
        ("goal = 2", "goal = nan", 7, "finite number"),
        ("goal = 2", "goal = 2,5", 7, "decimals with a point"),
        ("goal = 2", "goal = 1/9", 7, "go in quotes"),
        ("goal = 2", "goal = 2024-01-01", 7, "number or a formula"),
        ("min = -5", "min = 6", 16, r"min \(6\) is above max \(5\)"),
        ("min = -5", "guess = [1, 2, 3]", 16, r"\[start, end\]"),
        ("min = -5", 'guess = "x"', 16, "Only constants, t, tf"),
        ("end = 1", "end = -1", 10, "must come after the start"),
        ("end = 1", "", 9, "Give the final time"),
        ('x = "u"', 'x = "2u"', 22, r"write 2\*u"),
        ("alpha*effort", "alpah*effort", 25, "Did you mean 'alpha'"),
        ("running =", "terminal =", 25, "effort is or uses a control"),
        ('running = "alpha*effort"', "", 24, "Give a running or a terminal cost"),
        ('running = "alpha*effort"', 'terminal = "final(initial(x))"', 25, "cannot stand inside"),
        ("x + u <= 20", "x + u", 30, "compares two sides"),
        ("x + u <= 20", "x + u < 20", 30, "cannot use <"),
        ("x + u <= 20", "x >= -1", 30, "given twice"),
        ("x + u <= 20", "final(x) <= 1", 30, "belongs in"),
        ("path =", "integral =", 29, "needs integral"),
    ],
)
def test_each_mistake_has_its_message_and_line(transfer, old, new, line, cause):
    with pytest.raises(wb.ProblemError, match=cause) as caught:
        wb.loads(transfer.replace(old, new))
    assert caught.value.line == line


def test_files_that_hold_no_problem(tmp_path):
    for name, data in {
        "empty": b"",
        "binary": b"\x89PNG\0\0\0\x81",
        "cut": codecs.BOM_UTF16_LE + b"a",
    }.items():
        (tmp_path / name).write_bytes(data)
    causes = {
        "empty": "no problem",
        "binary": "not text",
        "cut": "not text",
        "absent": "Cannot read",
    }
    for name, cause in (causes | {".": "Cannot read"}).items():
        with pytest.raises(wb.ProblemError, match=cause):
            wb.load(tmp_path / name)
    with pytest.raises(wb.ProblemError, match="no example"):
        wb.example("../examples/goddard")


def sized(**sections):
    base = {"time": {"end": 1}, "states": {"x": {}}, "dynamics": {"x": "x"}}
    return wb.ODEProblem(**base | {"objective": {"terminal": "x"}} | sections)


def numbered(count, value):
    return {f"n{index}": value for index in range(count)}


def sum_of(terms):
    return "+".join(["x"] * terms)


LINE = {"x": [0, 1], "y": [0, 1]}
# For each limit, a problem of a given size.
BUILDERS = {
    "FORMULA_LENGTH": lambda n: sized(dynamics={"x": sum_of(n // 2).ljust(n)}),
    "FORMULA_DEPTH": lambda n: sized(dynamics={"x": "sin(1+2*" * n + "x" + ")" * n}),
    "TOWER_HEIGHT": lambda n: sized(dynamics={"x": "x" + "^9" * n}),
    "NAME_LENGTH": lambda n: sized(constants={"c" * n: 1}),
    "CONSTANTS": lambda n: sized(constants=numbered(n, 1)),
    "DEFINITIONS": lambda n: sized(definitions=numbered(n, "x")),
    "UNKNOWNS": lambda n: sized(controls=numbered(n - 1, {})),
    "CONSTRAINTS": lambda n: sized(constraints={"path": [f"x <= {i}" for i in range(n)]}),
    "TABLES": lambda n: sized(tables=numbered(n, LINE)),
    "TABLE_POINTS": lambda n: sized(
        tables={"f": LINE, "g": dict.fromkeys("xy", [float(i) for i in range(n - 2)])}
    ),
}


@pytest.mark.parametrize("name", BUILDERS)
def test_a_limit_admits_its_value_and_refuses_more(name):
    limit = getattr(limits, name)
    problem = BUILDERS[name](limit)
    assert problem.latex() and problem.to_toml()
    with pytest.raises(wb.ProblemError, match=f"{limit:,}"):
        BUILDERS[name](limit + 1)


def test_limits_on_the_whole_problem(tmp_path, transfer):
    (tmp_path / "large").write_text(transfer + "#" * limits.FILE_BYTES)
    with pytest.raises(wb.ProblemError, match="limit of 1 MB"):
        wb.load(tmp_path / "large")
    with pytest.raises(wb.ProblemError, match="limit of 20 MB"):
        wb.loads(transfer + '[tables]\nf = { file = "f" }', {"f": bytes(limits.DATA_BYTES + 1)})
    with pytest.raises(wb.ProblemError, match=f"limit is {limits.TOTAL_SIZE:,}"):
        sized(definitions=numbered(12, sum_of(9_000)))
    doubling = {"d0": "x"} | {f"d{i + 1}": f"d{i}*d{i}" for i in range(100)}
    with pytest.raises(wb.ProblemError, match=f"limit is {limits.EXPANDED_SIZE:,}"):
        sized(definitions=doubling)
    with pytest.raises(wb.ProblemError, match="nested too deeply"):
        wb.loads("a = " + "[" * 5_000)
    with pytest.raises(wb.ProblemError, match="nested too deeply"):
        wb.loads("a." * 100_000 + "a = 1")
    with pytest.raises(wb.ProblemError, match="too many digits"):
        wb.loads("a = " + "9" * 5_000)


@pytest.mark.parametrize("setting", [{"intervals": 10**6}, {"max_seconds": 10**6}])
def test_limits_on_mesh_and_time(setting):
    with pytest.raises(wb.ProblemError, match="must be at most"):
        wb.solve(sized(), **setting)


def test_a_damaged_file_gives_a_problem_or_the_projects_error(transfer):
    text = (
        transfer + '[tables]\nf = { x = [0, 1], y = [1, 2] }\ng = { file = "g", x = 1, y = "b" }\n'
    )
    values = ["[]", "{}", "[[1]]", "true", '""', "1e400", "-inf", "0", '"x"', "12:00:00", "[{}]"]
    values += ['"f(1)"', '"final(u)"', "{ guess = 1 }", "9" * 400, '"t"', '["t", 1]']
    spots = list(re.finditer(r'(?<== )(?:"[^"]*"|\{.*\}|\[[^\]]*\]|[-\d.]+)|\b\w+(?= =)', text))
    spots += re.finditer(r'(?<== )(?:"[^"]*"|[-\d.]+)', text)
    rng, accepted = random.Random(3), 0
    for _ in range(3_000):
        if rng.random() < 0.5:
            (first, last), new = rng.choice(spots).span(), rng.choice(values)
        else:
            first = rng.randrange(len(text))
            last, new = first + rng.randrange(4), rng.choice(["", *"\n\"'[]{}=,.#−“θ\\\0"])
        try:
            problem = wb.loads((text[:first] + new + text[last:]).encode(), {"g": b"a,b\n0,1\n1,2"})
        except wb.ProblemError:
            continue
        assert wb.loads(problem.to_toml()).snapshot() == problem.snapshot()
        accepted += 1
    assert accepted > 100


def test_labels_and_units_are_kept_and_change_no_result(transfer):
    text = transfer.replace('"goal" }', '"goal", label = "place", unit = "m" }')
    text = text.replace("goal = 2", 'goal = { value = 2, unit = "m", slider = false }')
    problem = wb.loads(text.replace("end = 1", 'end = 1\nunit = "s"')).snapshot()
    (state,), goal = problem.structure.states, problem.sliders()["goal"]
    assert (state.label, state.unit, problem.structure.time_unit) == ("place", "m", "s")
    assert (goal.label, goal.offered) == ("goal (m)", False)
    assert wb.loads(problem.to_toml()).snapshot() == problem
    assert problem.unworded({}) == wb.loads(transfer).snapshot().unworded({})
    assert wb.solve(problem.with_constants(goal=1)).objective == pytest.approx(0.5, rel=1e-5)
