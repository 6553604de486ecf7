"""Files with phases, waypoints and measurements: how they merge, and how mistakes are named."""

import pytest

import workbench as wb
from workbench.model import limits

TEXT = """\
[constants]
dry = 1
[states]
x = { initial = 0, final = 5, guess = [0, 6] }
m = { initial = 3, min = 0.5 }
[controls]
u = { min = 0, max = 2 }
[definitions]
push = "u"
flow = "push/10"
[dynamics]
x = "push/m"
m = "-flow"
[objective]
running = "u^2"
[constraints]
path = ["x <= 9"]
boundary = ["at(x, 1) <= 4"]
[phases.first]
end = { guess = 3, min = 2, max = 4 }
[phases.second]
end = 9
jump = { m = "m - dry" }
controls.u.max = 1
controls.brake = { min = 0 }
definitions = { extra = "brake", push = "2*u" }
constraints.path = ["extra <= 1"]
"""
SEEN = '[measurements.a]\nmodel = "x"\nt = [1, 5]\nvalue = [1, 2]\n'


def test_a_phase_is_laid_over_the_top_level_key_by_key():
    first, second = wb.loads(TEXT).snapshot().structure.phases
    assert [(c.name, c.min.text, c.max and c.max.text) for c in second.controls] == [
        ("u", "0", "1"),
        ("brake", "0", None),
    ]
    assert [(n, f.text) for n, f in second.definitions] == [
        ("push", "2*u"),
        ("flow", "push/10"),
        ("extra", "brake"),
    ]
    assert [rule.label for rule in second.path] == ["x <= 9", "extra <= 1"]
    assert (first.states[0].final, second.states[0].initial) == (None, None)


def test_a_guess_of_the_top_level_spans_the_horizon():
    from workbench.ode.results.recording import unstarted

    guess = unstarted(wb.loads(TEXT).snapshot(), "central-path", {"intervals": 9})
    assert guess["x"]([3, 6]) == pytest.approx([2, 4])


def test_the_statement_shows_phases_jumps_and_readings():
    latex = wb.loads(TEXT + SEEN).latex()
    assert r"m(\tau_{1}^+) = m(\tau_{1}^-) - \text{dry}" in latex
    assert r"x(1) \le 4" in latex and r"\sum_i \left(x(t_i) - y_i\right)^2" in latex


@pytest.mark.parametrize(
    ("old", "new", "line", "cause"),
    [
        ("[states]", "[time]\nend = 3\n[states]", 4, "last one's end is the final time"),
        ("end = 9\n", "", 21, "an end or a duration"),
        ("end = 9", "end = 1", 22, "second cannot end before 2"),
        ("end = 9", "duration = -1", 22, "at least 0"),
        ("end = 9", "end = 9\nduration = 1", 22, "cannot end after 5"),
        ("end = 9", 'end = "x"', 22, "Only constants"),
        ("end = 9", "ned = 9", 22, "Did you mean 'end'"),
        ("end = 9", 'end = 9\nobjective.terminal = "x"', 23, "Unknown key 'terminal'"),
        ("end = 9", "end = 9\nstates.y = {}", 23, "y is in second and not in first"),
        ("end = 9", "end = 9\nalgebraic.u = {}", 23, "used twice"),
        ("max = 4 }", 'max = 4 }\njump.x = "x"', 21, "not to the first"),
        (
            "max = 4 }",
            "max = 4 }\nstates.x.final = 1\n[phases.mid]\nduration = 1\nstates.x.initial = 2",
            24,
            "For a jump",
        ),
        ("m - dry", "m - u", 23, "u is or uses a control"),
        ("m - dry", "m - extra", 23, "no extra in the phase first"),
        ("{ m = ", "{ mm = ", 23, "has a jump but is not a state. Did you mean 'm'"),
        ("u.max = 1", "u.max = -1", 24, r"min \(0\) is above max"),
        ('"-flow"', '"-extra"', 13, "Unknown name 'extra'.* in the phase first"),
        ('push = "2*u"', 'push = "extra"', 26, "extra, which is defined later"),
        (
            "at(x, 1)",
            "at(x, 3)",
            18,
            "first.end is free, and could lie on either side of the time 3",
        ),
        ("at(x, 1)", "at(x, 10)", 18, "outside the horizon, 0 to 9"),
        ("at(x, 1)", "at(x, tf)", 18, "cannot use tf"),
        ("at(x, 1)", "at(x)", 18, "a formula and a time"),
        ("at(x, 1)", "at(u, 1)", 18, "no value at one instant"),
        ("at(x, 1)", "final(x, frist)", 18, "Did you mean 'first'"),
        ("at(x, 1)", "integral(brake)", 18, "no brake in the phase first"),
        ('"x <= 9"', '"at(x, 1) <= 9"', 17, "belongs in the terminal cost"),
        ("dry = 1", "dry = 1\nt0 = 0\n[time]\nstart = {}", 3, "'t0' is built in"),
        ("[phases.first]", SEEN.replace("5]", "3]") + "[phases.first]", 21, "either side"),
        ("[phases.first]", SEEN.replace("2]", "2, 3]") + "[phases.first]", 22, "2 times, but 3"),
        ("[phases.first]", SEEN + "sigma = [1, 0]\n[phases.first]", 23, "0 at t = 5"),
        ("[phases.first]", SEEN + 'sigma = "-dry"\n[phases.first]', 23, "must be positive"),
        ("[phases.first]", SEEN.replace('"x"', '"u"') + "[phases.first]", 20, "uses a control"),
        ("[phases.first]", SEEN.replace("value", "y") + "[phases.first]", 22, "mean 'value'"),
        ("[objective]", SEEN + '[objective]\nsense = "maximize"', 19, "is minimized"),
    ],
    ids=lambda value: str(value)[:24],
)
def test_each_mistake_has_its_message_and_line(old, new, line, cause):
    assert old in TEXT
    with pytest.raises(wb.ProblemError, match=cause) as caught:
        wb.loads(TEXT.replace(old, new, 1))
    assert caught.value.line == line


def sized(phases=1, waypoints=0, readings=1, measurements=1, states=1):
    entry = {"model": "x[0]", "t": [0.5] * readings, "value": [1.0] * readings}
    return wb.ODEProblem(
        states={"x": {"size": states}},
        dynamics={"x": 1},
        constraints={"boundary": [f"at(x[0], {i + 1}/1000) >= 0" for i in range(waypoints)]},
        measurements={f"m{i}": entry for i in range(measurements)},
        phases={f"p{i}": {"duration": 1} for i in range(phases)},
    )


@pytest.mark.parametrize("key", ["phases", "waypoints", "readings", "measurements"])
def test_a_limit_admits_its_value_and_refuses_more(key):
    limit = getattr(limits, key.upper())
    sized(**{key: limit})
    with pytest.raises(wb.ProblemError, match=f"limit is {limit:,}"):
        sized(**{key: limit + 1})


def test_many_states_at_many_boundaries_are_refused():
    with pytest.raises(wb.ProblemError, match=f"limit is {limits.LINKS:,}"):
        sized(phases=17, states=200)
