"""The scheduler, on workers whose clock is simulated."""

import re
from pathlib import Path

import numpy as np
import openturns as ot
import pytest
from helpers import assert_right, configure, event_of
from hypothesis import given, settings
from hypothesis import strategies as st

import otmetais
from otmetais.events.reader import read_event
from otmetais.exploration.jumps import SuspectedJump
from otmetais.inputs.space import StandardSpace
from otmetais.running import purposes
from otmetais.running.budget import Budget
from otmetais.running.limit_state import LimitState
from otmetais.running.purposes import Purpose
from otmetais.running.tasks import Request
from otmetais.support.errors import Halt
from validation import ways_of_running
from validation.simulated_workers import SimulatedWorkers

CHECK = Purpose("check")


def scheduler_on(workers, calls=1000):
    """An asynchronous scheduler of the model y = 2 x."""
    model = otmetais.RecordedFunction(ot.SymbolicFunction("x", "2 * x"), executor=workers)
    problem = read_event(event_of(model, ot.Normal()))
    budget = Budget(calls, workers._max_workers, is_asynchronous=True)
    return LimitState(problem, StandardSpace(problem.distribution, problem.input_names), budget).scheduler


def doubling(start, rounds, size=1):
    """A task whose every request needs the outputs of the one before."""
    points = start + np.arange(size)[:, None] / 1000
    for _ in range(rounds):
        points = (yield Request(CHECK, points)).outputs
    return points[0, 0]


def finish(scheduler, jobs):
    while not all(job.is_done for job in jobs):
        scheduler.collect()
        for job in jobs:
            job.resume()


def test_tasks_that_wait_for_their_runs_do_not_hold_each_other_up():
    workers = SimulatedWorkers(3)
    scheduler = scheduler_on(workers)
    with workers.running():
        jobs = [scheduler.begin(doubling(start, 5)) for start in (1.0, 3.0, 5.0)]
        assert scheduler.pending_count == 3 and workers.now == 0
        finish(scheduler, jobs)
    assert [job.result for job in jobs] == [32, 96, 160]
    by_task = [
        [end - start for start, end, key in workers.spans if _is_of(key, first)] for first in (1, 3, 5)
    ]
    assert workers.now == pytest.approx(max(map(sum, by_task)))


def _is_of(key, first):
    return np.log2(np.frombuffer(key[1])[0] / first) % 1 == 0


@settings(max_examples=30, deadline=None, derandomize=True)
@given(
    st.integers(1, 5),
    st.integers(1, 40),
    st.lists(st.tuples(st.integers(1, 3), st.integers(1, 4)), max_size=4),
)
def test_a_task_gets_all_its_outputs_or_the_budget_ends_the_study(count, calls, shapes):
    workers = SimulatedWorkers(count)
    scheduler = scheduler_on(workers, calls)
    needed = sum(rounds * size for rounds, size in shapes)
    with workers.running():
        try:
            jobs = [scheduler.begin(doubling(2 * i + 1.0, *shape)) for i, shape in enumerate(shapes)]
            finish(scheduler, jobs)
        except Halt:
            assert needed > calls
        else:
            assert [job.result for job in jobs] == [(2 * i + 1) * 2**r for i, (r, _) in enumerate(shapes)]
    assert len(workers.spans) == min(needed, calls)


def test_draws_count_in_their_order_whatever_the_order_in_which_they_finish():
    workers = SimulatedWorkers(8)
    sample = scheduler_on(workers).new_sample()
    outputs = []
    with workers.running():
        assert sample.start(np.arange(8.0)[:, None], list(range(8))) == 8
        while len(sample):
            outputs += sample.next_outputs()
    ends = [end for _, end, _ in workers.spans]
    assert np.ravel(outputs).tolist() == list(range(0, 16, 2)) and ends != sorted(ends)


def test_no_worker_idles_during_a_bisection(monkeypatch):
    workers, bisect, times = SimulatedWorkers(4), SuspectedJump.bisect, []

    def timed(suspect, learner):
        times.append(workers.now)
        is_jump = yield from bisect(suspect, learner)
        times.append(workers.now)
        return is_jump

    monkeypatch.setattr(SuspectedJump, "bisect", timed)
    pole = ot.SymbolicFunction(["a", "b"], ["1 / (2.5 - a - b / 4)"])
    result = ways_of_running.asynchronous(
        lambda model: configure(otmetais.MetaIS, event_of(model, ot.Normal(2))), pole, workers
    )
    assert_right(result, ot.Normal().computeCDF(-2.5 / np.hypot(1, 1 / 4)))
    busy = sum(max(0, min(end, times[1]) - max(start, times[0])) for start, end, _ in workers.spans)
    assert busy > 0.95 * 4 * (times[1] - times[0]) > 0


def test_no_code_outside_asks_how_runs_are_made():
    root = Path(otmetais.__file__).parent
    question = re.compile(r"\.(is_asynchronous|is_deferred|journal|pending|launches|executor)\b(?! import)")
    askers = {path.parent.name for path in root.rglob("*.py") if question.search(path.read_text())}
    assert askers == {"running", "solvers"}


def test_stored_names_of_the_purposes_are_those_of_the_released_journals():
    stored = {
        one.stored_name for one in vars(purposes).values() if isinstance(one, Purpose) and one.is_random
    }
    released = {"design", "enrichment", "draws", "coarse design", "coarse", "extent", "crease", "straddle"}
    assert stored >= {*released, "depth"}
