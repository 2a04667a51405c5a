import sys
import threading

import pytest
import torch

from dmfa_lightning.core.compiled import threads


@pytest.fixture(params=["torch's", "our own"], autouse=True)
def three_threads(request, monkeypatch):
    monkeypatch.setattr(torch, "get_num_threads", lambda: 3)
    if request.param == "our own":
        monkeypatch.setattr(threads, "_torchs_openmp", lambda: None)
    elif sys.platform == "linux":
        assert threads._torchs_openmp() is not None


def test_parts_run_side_by_side_and_come_back_in_order():
    meeting, parts = threading.Barrier(3, timeout=30), threads.shares(10, most=5)

    def work(part):
        meeting.wait()
        return list(range(10))[part]

    assert threads.in_threads(work, parts) == [[0, 1, 2], [3, 4, 5], [6, 7, 8, 9]]


def test_more_parts_than_threads():
    assert threads.in_threads(abs, range(0, -20, -1)) == list(range(20))


@pytest.mark.parametrize("error", [OSError, KeyboardInterrupt])
@pytest.mark.parametrize("failing", [0, 2])
def test_an_error_reaches_the_caller(error, failing):
    def work(part):
        if part == failing:
            raise error("in a part")

    with pytest.raises(error, match="in a part"):
        threads.in_threads(work, range(3))
