import os

import pytest

# Test workers share the cores, and threaded BLAS only slows them down. Set before NumPy loads.
for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ.setdefault(variable, "1")

# Minimise the integral of alpha·u² while x goes from 0 to `goal`: the cost is alpha·goal².
TRANSFER = """\
format = 1
kind = "ode"
title = "Transfer"

[constants]
alpha = { value = 0.5, min = 0.01, max = 10, label = "Weight" }
goal = 2

[time]
end = 1

[states]
x = { initial = 0, final = "goal" }

[controls]
u = { min = -5, max = 5 }

[definitions]
effort = "u^2"

[dynamics]
x = "u"

[objective]
running = "alpha*effort"

[constraints]
path = [
    "x >= -1",
    "x + u <= 20",
]
"""


@pytest.fixture(scope="session")
def transfer():
    """The text of a small problem file."""
    return TRANSFER
