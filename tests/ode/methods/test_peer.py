"""The discrete optimum against IPOPT's, through the benchmarks' own peer."""

import runpy
from pathlib import Path

import pytest

import workbench as wb

PEERS = Path(__file__).parents[3] / "benchmarks/ode_peers.py"


@pytest.mark.parametrize(
    "name", ["vanderpol_state", "brachistochrone", "staged_launch", "hare_and_lynx", "robot_arm"]
)
def test_ipopt_finds_the_same_optimum_on_the_same_mesh(name):
    problem = wb.example(name).snapshot()
    theirs = runpy.run_path(PEERS)["Peer"](problem, 20).solve()
    ours = wb.solve(problem, intervals=20 * len(problem.structure.phases), adaptive=False, tol=1e-8)
    assert theirs.success and ours.objective == pytest.approx(theirs.objective, rel=1e-6)
