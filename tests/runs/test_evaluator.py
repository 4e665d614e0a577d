import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from circuitopt.runs.evaluator import Evaluator, TaskSource
from circuitopt.solvers.interface import Halt, Stop
from tests.runs.tasks import Each, column, plain, running, square, work


@given(
    batches=st.lists(st.lists(st.tuples(st.integers(0, 2), st.integers(-2, 6)), min_size=1), max_size=5),
    budget=st.integers(0, 25),
)
def test_any_batches_match_one_point_at_a_time(batches, budget):
    tasks = [Each(square, "a"), Each(lambda x: x + 1, "b", cheap=True), Each(lambda x: -x, "c", cheap=True)]
    watched, seen = [], []
    evaluator = Evaluator(budget, watched.append)
    for batch in batches:
        expected = []
        for task, value in batch:
            if (task, value) not in seen:
                if len(seen) == budget:
                    break
                seen.append((task, value))
            expected += tasks[task](column(value))
        asked = [(tasks[task], np.array([value])) for task, value in batch]
        if expected:
            assert plain(evaluator.evaluate(asked)) == plain(expected)
        else:
            with pytest.raises(Halt, match=Stop.BUDGET_SPENT.value):
                evaluator.evaluate(asked)
    assert [("abc".index(each.label), each.point[0]) for each in watched] == seen
    assert evaluator.spent == len(seen)
    assert evaluator.failed == sum(task == 0 and value < 0 for task, value in seen)


def test_negative_zero_is_the_same_point():
    evaluator = Evaluator()
    evaluator.evaluate(work(Each(square), 0.0, -0.0))
    assert evaluator.spent == 1


def test_a_reserve_can_be_released():
    evaluator = Evaluator(2)
    assert len(evaluator.evaluate(work(Each(square), 1, 2, 3))) == 2
    evaluator.budget += 1
    assert plain(evaluator.evaluate(work(Each(square), 3))) == [[9]]


def test_a_stream_halts_where_the_budget_ends():
    evaluator, outcomes = Evaluator(2), []
    with pytest.raises(Halt):
        outcomes.extend(evaluator.stream(Each(square), column(1, 2, 3)))
    assert plain(outcomes) == [[1], [4]]


def test_a_long_stream_keeps_memory_flat_also_when_replayed():
    class Wide:
        label, cheap = "wide", True

        def __call__(self, points):
            return points * np.ones(20)

    points = np.arange(20_000.0)[:, None]
    for resume in (False, True):
        with running("out", resume=resume) as run:
            evaluator = run.evaluator()
            tracemalloc.start()
            total = sum(outcome[7] for outcome in evaluator.stream(Wide(), points))
            peak = tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
        assert total == points.sum()
        assert evaluator.replayed == resume * len(points)
        assert peak < 20 * points.nbytes / 2


def test_a_source_hides_failures_and_nan_from_solvers():
    source = TaskSource(Evaluator(), Each(lambda x: square(x) if x[0] else x * np.nan))
    assert [each is None for each in source.errors(column(-1, 0, 1))] == [True, True, False]


def climbing(start, steps):
    def search(evaluator):
        values = []
        try:
            for step in range(steps):
                values += plain(evaluator.evaluate(work(Each(square, cheap=True), start + step)))
        except Halt as halt:
            values.append(halt.stop)
        return values

    return search


def test_searches_side_by_side_take_turns_and_share_the_budget():
    evaluator = Evaluator(6)
    found = evaluator.side_by_side([climbing(10, 1), climbing(20, 9), climbing(30, 9)])
    assert [each.point[0] for each in evaluator.history] == [10, 20, 30, 21, 31, 22]
    assert found == [[[100]], [[400], [441], [484], Stop.BUDGET_SPENT], [[900], [961], Stop.BUDGET_SPENT]]


def test_searches_side_by_side_make_one_batch():
    sizes = []

    class Counting:
        label, cheap = "counting", True

        def __call__(self, points):
            sizes.append(len(points))
            return points

    Evaluator().side_by_side([lambda each, x=x: each.evaluate(work(Counting(), x, -x)) for x in (1, 2, 3)])
    assert sizes == [6]


def test_a_halt_from_watch_reaches_every_search():
    def watch(evaluation):
        if evaluation.point[0] == 21:
            raise Halt(Stop.TARGET_REACHED)

    found = Evaluator(watch=watch).side_by_side([climbing(10, 5), climbing(20, 5)])
    assert found == [[[100], Stop.TARGET_REACHED], [[400], Stop.TARGET_REACHED]]


def test_an_error_in_one_search_ends_them_all():
    evaluator = Evaluator()
    with pytest.raises(ZeroDivisionError):
        evaluator.side_by_side([climbing(10, 5), lambda _: 1 / 0, climbing(20, 5)])
    assert evaluator.spent == 0
    assert plain(evaluator.evaluate(work(Each(square), 3))) == [[9]]
