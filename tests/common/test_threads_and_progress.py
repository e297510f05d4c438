import io
import sys
import threading
import time

import numpy as np
import pytest

from sojourn._common import progress as bars
from sojourn._common.progress import progress, tracked
from sojourn._common.threads import in_blocks, threaded
from sojourn.errors import SojournError


@pytest.mark.parametrize("threads", ["1", "3"])
def test_answers_come_in_order_and_blocks_are_drawn_as_they_are_needed(monkeypatch, threads):
    monkeypatch.setenv("SOJOURN_THREADS", threads)
    blocks = iter(range(100))
    answers = threaded(lambda block: time.sleep(0.002 * (block % 2 == 0)) or block**2, blocks)
    assert [next(answers) for _ in range(10)] == [block**2 for block in range(10)]
    assert next(blocks) <= 14


def test_the_first_error_is_raised_and_the_rest_is_not_begun(monkeypatch):
    monkeypatch.setenv("SOJOURN_THREADS", "2")
    begun = []

    def job(block):
        begun.append(block)
        time.sleep(0.01 * (block == 0))
        raise ValueError(block)

    with pytest.raises(ValueError, match="0"):
        list(threaded(job, range(100)))
    assert len(begun) <= 3


def test_a_job_keeps_numpy_settings_and_its_own_thread(monkeypatch):
    monkeypatch.setenv("SOJOURN_THREADS", "2")

    def job(_):
        return np.geterr()["divide"], set(threaded(lambda _: threading.get_ident(), range(4))) - {threading.get_ident()}

    with np.errstate(divide="ignore"):
        assert list(threaded(job, range(3))) == [("ignore", set())] * 3
    monkeypatch.setenv("SOJOURN_THREADS", "none")
    with pytest.raises(SojournError, match="SOJOURN_THREADS"):
        list(threaded(job, range(3)))


class Terminal(io.StringIO):
    def isatty(self):
        return True

    def wait_for(self, text):
        for _ in range(1000):
            if text in self.getvalue():
                return
            time.sleep(0.01)


def test_the_outermost_bar_is_shown_and_is_erased_on_an_interrupt(monkeypatch):
    monkeypatch.setattr(sys, "stderr", screen := Terminal())
    monkeypatch.setattr(bars, "QUIET_SECONDS", 0.0)

    def work(label):
        for step in tracked(range(4), label):
            with progress("Inner"):
                if step == 2:
                    screen.wait_for("50%")
                    raise KeyboardInterrupt

    for label in ("Valuing", "Again"):
        with pytest.raises(KeyboardInterrupt):
            work(label)
        shown = screen.getvalue()
        assert (label in shown, "50%" in shown, "Inner" in shown, shown[-2:]) == (True, True, False, " \r")
        screen.truncate(0)


@pytest.mark.parametrize(("screen", "quiet"), [(io.StringIO(), 0.0), (Terminal(), 60.0)])
def test_nothing_is_shown_in_a_log_or_for_quick_work(monkeypatch, screen, quiet):
    monkeypatch.setattr(sys, "stderr", screen)
    monkeypatch.setattr(bars, "QUIET_SECONDS", quiet)
    for _ in tracked(range(2), "Valuing"):
        time.sleep(0.05)
    assert not screen.getvalue()


@pytest.mark.parametrize("threads", ["1", "3"])
def test_the_parts_of_a_long_array_come_in_order(monkeypatch, threads):
    monkeypatch.setenv("SOJOURN_THREADS", threads)
    values = np.arange(1_000_003)
    assert (np.concatenate(in_blocks(lambda part: values[part], len(values))) == values).all()
