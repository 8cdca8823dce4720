"""When a run leaves its own process for a cluster."""

import pytest

from dcoda.engine.workload import Workload


class Run:
    """Tasks that take a given time on a clock of their own."""

    def __init__(self):
        self.now = 0.0
        self.workload = Workload(lambda: self.now)

    def tasks_done_here(self, durations):
        done = 0
        self.workload.begin_stage(lambda: done / len(durations))
        while done < len(durations) and not self.workload.is_large():
            with self.workload.timing_a_task():
                self.now += durations[done]
            done += 1
        return done


def test_a_large_stage_is_handed_on_within_a_second():
    assert Run().tasks_done_here([0.125] * 1000) == 5


def test_a_first_task_that_imports_much_does_not_make_a_stage_large():
    assert Run().tasks_done_here([3.0] + [0.01] * 300) == 301


def test_small_stages_add_up():
    run = Run()

    assert run.tasks_done_here([0.25] * 24) == 24
    assert run.tasks_done_here([0.25] * 24) == 3


def test_no_cluster_is_started_for_the_last_moments_of_a_stage():
    run = Run()

    assert [run.tasks_done_here([0.5] * 4) for _ in range(10)] == [4] * 10


@pytest.mark.parametrize(("seconds", "is_long"), [(1.0, False), (30.0, True)])
def test_a_task_is_seen_to_be_long_before_it_ends(seconds, is_long):
    run = Run()
    with run.workload.timing_a_task():
        run.now += seconds

        assert run.workload.task_is_long() == is_long
