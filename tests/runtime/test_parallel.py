import threading
from contextvars import ContextVar

import joblib
import pytest

from skrecip import ReciprocityWarning
from skrecip._runtime import collect_warnings, issue_warning, map_tasks, run_concurrently


def warn_and_add(offset, item):
    issue_warning(f"item {item}")
    issue_warning("every item")
    return offset + item


@pytest.mark.parametrize(
    "backend", ["sequential", "threading", pytest.param("loky", marks=pytest.mark.slow)]
)
def test_the_warnings_of_tasks_are_collected_in_task_order(backend):
    with joblib.parallel_config(backend=backend), collect_warnings() as messages:
        assert list(map_tasks(warn_and_add, 10, range(3), n_jobs=2)) == [10, 11, 12]
    assert messages == ["item 0", "every item", "item 1", "item 2"]


def test_the_warnings_of_concurrent_jobs_keep_their_order_if_the_second_ends_first():
    has_warned = threading.Event()

    def run_first(n_jobs):
        assert has_warned.wait(30)
        issue_warning("first")
        return n_jobs

    def run_second(n_jobs):
        issue_warning("second")
        has_warned.set()
        return n_jobs

    with collect_warnings() as messages:
        assert run_concurrently(run_first, run_second, 3) == (2, 1)
    assert messages == ["first", "second"]


def test_without_a_collector_a_task_on_a_thread_issues_its_warning():
    with pytest.warns(ReciprocityWarning) as caught:
        list(map_tasks(warn_and_add, 0, range(2), n_jobs=2))
    assert {str(warning.message) for warning in caught} == {"item 0", "item 1", "every item"}


def test_tasks_on_threads_see_the_context_variables_of_the_caller():
    variable = ContextVar("variable", default=0)
    with variable.set(5):
        assert list(map_tasks(lambda _, item: item + variable.get(), None, [1, 2], n_jobs=2)) == [
            6,
            7,
        ]
