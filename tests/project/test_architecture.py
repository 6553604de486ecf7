"""Imports point one way, and the manual's links lead somewhere."""

import ast
import re
from collections import Counter
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
PACKAGE = ROOT / "workbench"
# From the lowest up. Names in one group may not import each other.
LAYERS = {
    "workbench": ["model", "ode elliptic", "storage", "studies", "plots", "dashboards", "cli"],
    "workbench.model": ["limits", "formulas", "arrays", "ode elliptic", "files"],
    "workbench.ode": [
        *("grid iterate pool", "symbols", "formulas linalg", "collocation", "newton", "results"),
        *("adaptivity", "start", "path", "methods"),
    ],
    "workbench.dashboards": ["state", "parts", "views"],
}
MODULES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for path in PACKAGE.rglob("*.py")
}


def imports(module, also_in_functions=False):
    tree = ast.parse(MODULES[module].read_text(encoding="utf-8"))
    return {
        whole if (whole := f"{node.module}.{alias.name}") in MODULES else node.module
        for node in (ast.walk(tree) if also_in_functions else tree.body)
        if isinstance(node, ast.ImportFrom) and node.module.startswith("workbench")
        for alias in node.names
    }


@pytest.mark.parametrize("package", LAYERS)
def test_modules_import_only_from_their_own_layer_or_lower_ones(package):
    height = {name: rank for rank, group in enumerate(LAYERS[package]) for name in group.split()}
    assert all(f"{package}.{name}" in MODULES for name in height)

    def layer(module):
        return module.removeprefix(package + ".").split(".")[0]

    upward = [
        f"{module} imports {target}"
        for module in MODULES
        for target in imports(module)
        if layer(module) != layer(target)
        and height.get(layer(target), -1) >= height.get(layer(module), len(height))
    ]
    assert upward == []


def test_no_two_files_import_each_other():
    graph = {module: imports(module, also_in_functions=True) for module in MODULES}
    assert [(a, b) for a in graph for b in graph[a] if a in graph[b]] == []


def test_no_folder_holds_more_than_a_dozen_source_files():
    counts = Counter(path.parent for path in MODULES.values() if path.name != "__init__.py")
    assert max(counts.values()) <= 12


def test_the_manual_names_only_files_that_exist():
    pages = "".join(page.read_text(encoding="utf-8") for page in (ROOT / "docs").glob("*.md"))
    files = [*MODULES.values(), *ROOT.glob("benchmarks/*.py"), *ROOT.glob("tests/**/*.py")]
    names = re.findall(r"`([\w/]+\.py)`", pages)
    assert names and [name for name in names if not any(f.match(name) for f in files)] == []


def test_links_between_pages_lead_to_files():
    pages = [ROOT / "README.md", *(ROOT / "docs").glob("*.md")]
    links = [
        page.parent / target
        for page in pages
        for target in re.findall(r"[^\"]\]\(([^)#:]+)[)#]", page.read_text(encoding="utf-8"))
    ]
    assert links and [link for link in links if not link.exists()] == []
