"""Progress on a terminal, in a log, and without any stderr."""

import io
import itertools
import sys

import pytest
import tqdm.std

from xgeostat.tiling.progress import progress_bar


@pytest.fixture
def shown(monkeypatch):
    """Return what a run prints whose steps take a second each."""

    def run(steps, terminal, total=None):
        screen, now = io.StringIO(), [0.0]
        screen.isatty = lambda: terminal
        monkeypatch.setattr(sys, "stderr", screen)
        monkeypatch.setattr(tqdm.std, "time", lambda: now[0])
        with progress_bar("Counting", "sheep", total, 3, leave=False) as bar:
            for now[0] in itertools.islice(itertools.count(1.0), steps):
                bar.update()
        return screen.getvalue()

    return run


@pytest.mark.parametrize("total", [None, 100])
def test_a_log_gets_a_line_every_half_minute_and_one_at_the_end(shown, total):
    text = shown(100, False, total)
    assert "\r" not in text
    counts = ["30", "60", "90", "100"]
    assert all(count in line for count, line in zip(counts, text.splitlines(), strict=True))
    assert not shown(20, False, total)


def test_a_terminal_gets_a_bar_that_is_redrawn(shown):
    text = shown(20, True, 20)
    assert text.count("\rCounting") > 15
    assert "\n" not in text


def test_no_stderr_is_needed(monkeypatch):
    monkeypatch.setattr(sys, "stderr", None)
    with progress_bar("Counting", "sheep", 2, 0, leave=True) as bar:
        bar.update(2)
    assert bar.n == 2
