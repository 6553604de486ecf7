"""A run as the Python script that repeats it."""

from __future__ import annotations

from typing import Any

from workbench.methods import solver_class


def script_of(solution: Any) -> str:
    """It holds the whole problem but for a mesh file, and the settings that are not defaults."""
    problem = solution.problem
    defaults = solver_class(problem.kind, solution.method)().settings()
    del defaults["max_seconds"]  # a page's limit is no part of the run
    settings = {name: solution.settings.get(name, value) for name, value in defaults.items()}
    changed = (f", {name}={value!r}" for name, value in settings.items() if value != defaults[name])
    files = ", ".join(f"{name!r}: Path({name!r}).read_bytes()" for name in problem.attachments())
    lines = [
        *["from pathlib import Path", ""] * bool(files),
        "import workbench as wb",
        "",
        f"TEXT = '''\\\n{''.join(map(_escaped, problem.to_toml()))}'''",
        "",
        f"problem = wb.loads(TEXT{f', {{{files}}}' * bool(files)})",
        f"solution = wb.solve(problem, {solution.method!r}{''.join(changed)})",
        "print(solution)",
    ]
    return "\n".join(lines) + "\n"


def _escaped(sign: str) -> str:
    """Nothing that a user wrote can end the string that holds it."""
    return {"\n": "\n", "'": "\\'"}.get(sign) or repr(sign)[1:-1]
