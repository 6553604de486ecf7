"""The dashboard's views, by their name in `?view=`."""

from __future__ import annotations

import importlib
from typing import Any

# The label, the module and the class. The first view opens by default.
VIEWS = {
    "central-path": ("Central path", "central_path", "CentralPathView"),
    "windshear": ("Windshear", "windshear", "WindshearView"),
    "mesh-independence": ("Mesh independence", "mesh_independence", "MeshIndependenceView"),
    "semismooth": ("Semismooth Newton", "semismooth.view", "SemismoothView"),
    "editor": ("Your problem", "editor.view", "EditorView"),
    "tour": ("Take the tour", "tour", "TourView"),
}
# The others show one of these inside.
SOLVING_VIEWS = "central-path", "windshear", "mesh-independence", "semismooth"
# The view in which the editor shows each kind of problem.
KIND_VIEWS = {"ode": "central-path", "elliptic": "semismooth"}


def view_class(name: str) -> Any:
    _, module, cls = VIEWS[name]
    return getattr(importlib.import_module(f"workbench.dashboards.views.{module}"), cls)
