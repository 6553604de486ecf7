from functools import cache
from pathlib import Path

import pytest

import workbench as wb


@pytest.fixture(scope="session")
def load():
    return cache(lambda name: wb.load(Path(__file__).parent / f"problems/{name}.toml").snapshot())


@pytest.fixture(scope="session")
def solved(load):
    return cache(lambda name, **settings: wb.solve(load(name), **settings))
