import threading
import time

import pytest

from workbench.compiled import side_by_side, stretches


def test_pieces_run_together_and_come_back_in_order(monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "3")
    meeting = threading.Barrier(3, timeout=20)
    assert side_by_side(lambda piece: (meeting.wait(), piece**2)[1], range(6)) == [0, 1, 4, 9, 16, 25]


def test_a_worker_keeps_to_its_own_thread(monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    assert set(side_by_side(lambda _: threading.get_ident(), range(4))) == {threading.get_ident()}


def test_a_piece_that_fails_raises():
    with pytest.raises(ZeroDivisionError):
        side_by_side(lambda piece: 1 / piece, [1, 0, 2], threads=2)


@pytest.mark.parametrize(("count", "size", "lengths"), [(0, 5, [0]), (9, 5, [9]), (11, 3, [3, 4, 4]), (2, 0, [1, 1])])
def test_stretches_cover_a_range_evenly(count, size, lengths):
    pieces = [range(count)[own] for own in stretches(count, size)]
    assert list(map(len, pieces)) == lengths and [n for piece in pieces for n in piece] == list(range(count))


def test_a_piece_may_share_its_own_work_and_adds_no_thread(monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "3")
    used = set()

    def inner(piece):
        used.add(threading.get_ident())
        time.sleep(0.001)
        return piece

    assert side_by_side(lambda count: sum(side_by_side(inner, range(count))), [9, 3, 20, 5]) == [36, 3, 190, 10]
    assert len(used) <= 3


def test_the_threads_serve_again_after_an_error():
    meeting = threading.Barrier(2, timeout=20)
    with pytest.raises(ZeroDivisionError):
        side_by_side(lambda piece: meeting.wait() / 0, range(2), threads=2)
    assert sorted(side_by_side(lambda piece: meeting.wait(), range(2), threads=2)) == [0, 1]
