"""Parallel tasks that fail."""

import os

from gravins.api.studies.workers import Failure, Workers


def test_a_failed_or_killed_task_does_not_stop_the_others():
    def work(number):
        if number == 2:
            os._exit(1)
        return 12 // number

    found = dict(Workers(2).run(work, {number: (number,) for number in range(5)}))
    assert [found[number] for number in (1, 3, 4)] == [12, 4, 3]
    assert "ZeroDivisionError" in found[0].message
    assert isinstance(found[2], Failure)
