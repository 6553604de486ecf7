"""The example problems as the views offer them. Snapshots are immutable, so tabs share them."""

from __future__ import annotations

from collections.abc import Collection
from functools import cache
from typing import Any

from workbench.model import files

# For each kind of problem: the menu's groups, and in each the short title of every example.
_MENUS = {
    "ode": {
        "Classics": {
            "goddard": "Goddard's rocket",
            "brachistochrone": "Brachistochrone",
            "shuttle_reentry": "Shuttle re-entry",
            "windshear": "Windshear go-around",
            "windshear_rounded": "Windshear, rounded constants",
            "orbit_raising": "Orbit raising",
            "hanging_chain": "Hanging chain",
            "cart_pole": "Cart and pole",
        },
        "Limits on the control": {
            "vanderpol_control": "Van der Pol oscillator",
            "rayleigh_control": "Rayleigh oscillator",
            "batch_reactor": "Batch reactor",
            "particle_steering": "Linear tangent steering",
            "nonlinear_sqp": "Strongly nonlinear scalar",
        },
        "Bang-bang and singular": {
            "double_integrator": "Double integrator, least time",
            "catalyst_mixing": "Catalyst mixing",
            "aly_chan": "Aly–Chan, all singular",
        },
        "Limits on the state": {
            "bryson_denham": "Bryson–Denham wall",
            "vanderpol_state": "Van der Pol, speed limit",
            "jacobson_lele": "Jacobson–Lele",
            "container_crane": "Container crane",
            "obstacle_course": "Vehicle among obstacles",
            "robbins": "Robbins, third order",
        },
        "Phases, fits and mechanisms": {
            "staged_launch": "Two-stage launch",
            "hare_and_lynx": "Hares and lynxes, a fit",
            "robot_arm": "Robot arm",
        },
        "No limits": {
            "hager_lq": "Hager's regulator",
            "hypersensitive": "Hypersensitive regulator",
            "cstr": "Stirred-tank reactor",
        },
    },
    "elliptic": {
        "Kunisch and Lu's examples": {
            "laplace_ball": "Two membranes",
            "laplace_ball_small_alpha": "Two membranes, cheaper control",
            "laplace_ellipse": "Force within an ellipse",
            "laplace_region": "Control on a strip",
            "lame_active": "Elastic plate",
            "lame_incompressible": "Nearly incompressible plate",
        },
        "Other domains and equations": {
            "laplace_disk": "Swirl on a disk",
            "laplace_l_shape": "L-shaped membranes",
            "laplace_cube": "Cube",
            "convection": "Two substances in a stream",
        },
        "A first course": {
            "floor_heating": "Floor heating: box bounds",
            "sparse_actuators": "Actuators: sparsity",
            "sparse_pushers": "Pushers: group sparsity",
            "cooled_chip": "Chip: boundary control",
            "river_cleanup": "River: convection",
            "glowing_plate": "Glowing plate: nonlinear",
            "hyperthermia": "Tumour: state bound",
            "moving_hot_spot": "Hot spot: heat equation",
        },
    },
}


def names(kind: str | None = None) -> list[str]:
    menus = [menu for own, menu in _MENUS.items() if kind in (None, own)]
    return [name for menu in menus for group in menu.values() for name in group]


def groups(chosen: Collection[str]) -> dict[str, dict[str, str]]:
    """These examples in their groups, each by its title."""
    found = {
        heading: {title: name for name, title in group.items() if name in chosen}
        for menu in _MENUS.values()
        for heading, group in menu.items()
    }
    return {heading: group for heading, group in found.items() if group}


@cache
def snapshot(name: str) -> Any:
    return files.example(name).snapshot()
