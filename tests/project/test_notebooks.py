"""Every notebook runs from top to bottom, and each exercise tells right from wrong."""

import re
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

FOLDER = Path(__file__).parents[2] / "notebooks"
BLANK = "answer = None"


@pytest.mark.parametrize("path", sorted(FOLDER.glob("*.ipynb")), ids=lambda path: path.stem)
@pytest.mark.slow
def test_notebook_runs_and_checks_its_exercises(path):
    notebook, expected = nbformat.read(path, as_version=4), {}
    cells = list(notebook.cells)
    for exercise, solution in zip(cells, cells[1:]):
        if exercise.cell_type == "code" and BLANK in exercise.source:
            pattern = "```python\n(?s:(.*?))\n```|`(answer = .*)`"
            right = "".join(re.search(pattern, solution.source).groups(""))
            indent = re.search(f"( *){BLANK}", exercise.source)[1]
            # The right one comes last, since the next exercise may build on it.
            for code, reply in ((f"{right}\nanswer *= 1.5", "Not yet."), (right, "Right.")):
                line = code.replace("\n", f"\n{indent}")
                expected[len(notebook.cells)] = reply
                notebook.cells.append(
                    nbformat.v4.new_code_cell(exercise.source.replace(BLANK, line))
                )
    assert len(expected) >= 6
    NotebookClient(notebook, timeout=180, resources={"metadata": {"path": FOLDER}}).execute()
    for index, reply in expected.items():
        cell = notebook.cells[index]
        printed = "".join(output.get("text", "") for output in cell.outputs)  # it may come in parts
        assert printed.splitlines()[-1].startswith(reply), cell.source
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert not [output["text"] for output in outputs if output.get("name") == "stderr"]
    assert any(
        "application/vnd.holoviews_exec.v0+json" in output.get("data", {}) for output in outputs
    )
