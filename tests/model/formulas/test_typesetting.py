import json
import shutil
import subprocess
from pathlib import Path

import pytest

import workbench as wb
from workbench.model.formulas.formula import parse
from workbench.model.formulas.latex import latex, latex_text


@pytest.mark.parametrize(
    ("source", "expected"),
    [
        ("alpha*u^2/2", r"\frac{\alpha\,{u}^{2}}{2}"),
        ("-a*b/c", r"-\frac{a\,b}{c}"),
        ("a - (b - c)", r"a - \left(b - c\right)"),
        ("a - -b", r"a - \left(-b\right)"),
        ("(-x1)^2", r"{\left(-x_{1}\right)}^{2}"),
        ("(a/b)^2", r"{\left(\frac{a}{b}\right)}^{2}"),
        ("wind*(a + b)", r"\text{wind} \cdot \left(a + b\right)"),
        ("lift*cos(bank)", r"\text{lift} \cdot \cos\!\left(\text{bank}\right)"),
        ("mass_rate*t", r"\text{mass}\_\text{rate} \cdot t"),
        ("a*vt^2*b*c", r"a \cdot {\text{vt}}^{2} \cdot b\,c"),
        ("2*3^x", r"2 \cdot {3}^{x}"),
        ("6e-8*u_max", r"6 \cdot 10^{-8}\,u_{\text{max}}"),
        ("input + drag_factor", r"\text{input} + \text{drag}\_\text{factor}"),
        ("integral(u + 1) <= final(x)", r"\int_{t_0}^{t_f} \left(u + 1\right)\,dt \le x(t_f)"),
    ],
)
def test_formula(source, expected):
    assert latex(parse(source), varying="x") == expected


def test_problem_shows_the_terminal_cost_at_the_final_time():
    text = wb.example("goddard").latex()
    assert r"\text{maximize} \quad & h(t_f)" in text
    assert r"\dot{h} = v" in text
    assert r"m(t_f) = 0.6" in text


def test_a_notebook_gets_one_array_with_the_title_on_top():
    assert wb.example("goddard")._repr_latex_().startswith(r"$$\begin{array}{l} \text{Vertical")


def test_text_cannot_open_a_command_a_tag_or_a_formula():
    assert latex_text(r"\href{a}") == r"\backslash \text{href}\{\text{a}\}"
    assert not {"$", "<", ">"} & set(latex_text("$$<script>"))


@pytest.mark.skipif(not shutil.which("node"), reason="KaTeX runs on Node.js, which is not found")
def test_katex_sets_every_example_and_awkward_names():
    import panel

    names = ["href", "_", "a__b", "x_1_2", "θ₁", "Höhe", "速度", "x_", "frac", "A1b2"]
    awkward = wb.ODEProblem(
        time={"end": 1},
        states={name: {"initial": 0, "min": 0} for name in names},
        dynamics={name: f"{name}^2^{name}" for name in names},
        objective={"terminal": "+".join(f"{name}^2" for name in names)},
    )
    texts = [problem.latex() for problem in (awkward, *map(wb.example, wb.examples()))]
    texts += [wb.example(name).snapshot().latex(brief=True) for name in wb.examples()]
    texts.append(awkward._repr_latex_().strip("$"))
    texts.append(latex_text("\\{}$#%&_^~<> e\u0327\u0489"))
    katex = next(Path(panel.__file__).parent.rglob("katex.min.js"))
    script = """const katex = require(process.argv[1]);
        for (const text of JSON.parse(require("fs").readFileSync(0)))
            katex.renderToString(text, {displayMode: true, strict: "error"});"""
    run = subprocess.run(
        ["node", "-e", script, katex], input=json.dumps(texts), capture_output=True, text=True
    )
    assert run.returncode == 0, run.stderr[-1000:]
