"""An iterate in general position."""

import numpy as np

from workbench.ode.collocation.transcription import Point
from workbench.ode.formulas import guess
from workbench.ode.formulas.instance import Instance
from workbench.ode.grid import Grid
from workbench.ode.newton.system import Position
from workbench.ode.start import attempts


def random_position(problem, intervals, seed=0):
    instance = Instance(problem.snapshot())
    first = attempts.first_position(
        instance, guess.plain_guess(instance, Grid.uniform(intervals)), 0.1
    )
    random, point = np.random.default_rng(seed), first.point
    w, eta = random.uniform(0.1, 2, (2, len(point.w)))
    return Position(first.nlp, Point(point.x, random.normal(size=len(point.lam)), w, eta))
