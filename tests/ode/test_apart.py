"""Large problems under a short time limit run in a process that can be ended."""

import os
import subprocess
import sys
import time
from functools import partial

import psutil
import pytest
from awkward import lags

import workbench as wb
from workbench import apart
from workbench.ode.methods.large import recorded_apart
from workbench.ode.newton.events import completed

pytestmark = pytest.mark.slow


def stuck_after(count, problem, settings, log):
    """The central path's first steps, and then a call that does not return."""
    steps = wb.CentralPath._algorithm(problem, settings, None, log)
    for _ in range(count):
        yield next(steps)
    time.sleep(3600)


def test_the_answer_is_that_of_this_process():
    here, run = wb.solve(lags(45)), wb.CentralPath(max_seconds=60).iterate(lags(45))
    assert [iterate.objective for iterate in run] == [step.objective for step in here.steps]
    assert run.solution.success and run.solution["x0"](0.5) == here["x0"](0.5)
    assert apart._idle and wb.solve(lags(45), start=here, max_seconds=60).iterations <= 2


@pytest.mark.parametrize("count", [0, 2])
def test_a_step_that_overruns_is_ended_and_the_last_iterate_returned(count):
    problem, settings = lags(3).snapshot(), wb.CentralPath(max_seconds=1).settings()
    worker = apart.called(os.getpid, 60)
    algorithm = partial(stuck_after, count, problem, settings)
    solution = completed(recorded_apart(algorithm, problem, "central-path", settings))
    assert solution.status == "time_limit" and solution.iterations == len(solution.steps) == count
    assert not psutil.pid_exists(worker)
    assert wb.load_solution(solution.to_bytes())["x0"](0) == pytest.approx(1, abs=0.05)


def test_cancelling_ends_the_process_and_errors_come_back_whole():
    with pytest.raises(wb.ProblemError, match="^line 1: ") as caught:
        apart.called(partial(wb.loads, "x = = 1"), 60)
    assert caught.value.line == 1
    worker = apart.called(os.getpid, 60)
    with apart.cancelled_when(lambda: True), pytest.raises(apart.CancelledError):
        apart.called(partial(time.sleep, 3600), 3600)
    assert not psutil.pid_exists(worker)
    with pytest.raises(MemoryError, match="died"):
        apart.called(partial(os._exit, 1), 60)


@pytest.mark.parametrize(
    "work",
    [
        "wb.sweep(wb.example('windshear'), {'intervals': range(400, 600)}, workers=2)",
        "from workbench import apart; apart.called(functools.partial(time.sleep, 3600), 3600)",
    ],
)
def test_no_worker_outlives_a_terminated_caller(work):
    program = f"import functools, time, workbench as wb; {work}"
    with subprocess.Popen([sys.executable, "-c", program]) as caller:
        own = psutil.Process(caller.pid)
        while caller.poll() is None and not any(c.num_threads() > 1 for c in own.children()):
            time.sleep(0.1)
        workers = own.children()
        caller.terminate()

    def is_running(process):
        try:
            return process.status() != psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return False

    deadline = time.monotonic() + 60
    while (left := list(filter(is_running, workers))) and time.monotonic() < deadline:
        time.sleep(0.1)
    for process in left:
        process.kill()
    assert workers and not left
