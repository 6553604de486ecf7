"""Imports point one way, and the manual's links lead somewhere."""

import ast
import re
from pathlib import Path

ROOT = Path(__file__).parents[2]
LAYERS = {
    "model": 0,
    "ode": 1,
    "elliptic": 1,
    "storage": 2,
    "studies": 3,
    "plots": 4,
    "dashboards": 5,
    "cli": 6,
}


def test_modules_import_only_from_their_own_layer_or_lower_ones():
    upward = []
    for folder, layer in LAYERS.items():
        for path in (ROOT / "workbench" / folder).rglob("*.py"):
            for node in ast.parse(path.read_text(encoding="utf-8")).body:
                if isinstance(node, ast.ImportFrom) and node.module.startswith("workbench."):
                    target = node.module.split(".")[1]
                    if target != folder and LAYERS.get(target, -1) >= layer:
                        upward.append(f"{folder}/{path.name} imports {node.module}")
    assert upward == []


def test_links_between_pages_lead_to_files():
    pages = [ROOT / "README.md", *(ROOT / "docs").glob("*.md")]
    links = [
        page.parent / target
        for page in pages
        for target in re.findall(r"[^\"]\]\(([^)#:]+)[)#]", page.read_text(encoding="utf-8"))
    ]
    assert links and [link for link in links if not link.exists()] == []
