"""The examples in the manual run as written."""

import re
import shlex
from pathlib import Path

import pytest

import workbench as wb
from workbench.cli import main

DOCS = Path(__file__).parents[2] / "docs"


def blocks(page, language):
    text = (DOCS / page).read_text(encoding="utf-8")
    found = re.findall(rf"^```{language}\n(.*?)^```", text, re.DOTALL | re.MULTILINE)
    assert found
    return found


def test_problem_files():
    for text in blocks("problem-files.md", "toml"):
        assert wb.solve(wb.loads(text)).success


def test_command_line(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for line in "".join(blocks("command-line.md", "sh")).splitlines():
        command, _, target = line.partition(" > ")
        assert main(shlex.split(command)[1:]) == 0, line
        output = capsys.readouterr().out
        if target:
            Path(target).write_text(output, encoding="utf-8")


@pytest.mark.parametrize("page", ["../README.md", "sqp.md", "elliptic.md", "dashboard.md"])
def test_other_python_examples(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    for code in blocks(page, "python"):
        exec(code, names)
    assert wb.solve(names["problem"]).success


def test_python_api(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    for code in blocks("python-api.md", "python"):
        exec(code, names)
    assert wb.solve(names["pendulum"]).success
    assert names["study"].success and len(names["search"].optima) == 2
