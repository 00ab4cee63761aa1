import multiprocessing
import sys
import threading
import weakref

import pytest

from physlearn.linalg.solvers.single_thread import SingleThread


@pytest.fixture(scope="module")
def thread():
    return SingleThread("A library")


def test_jobs_run_in_order_on_one_other_thread_and_outlast_an_error(thread):
    seen = []
    for number in range(3):
        thread.submit(lambda number=number: seen.append(number))
    owner = thread.run(threading.current_thread)
    assert seen == [0, 1, 2]
    with pytest.raises(ZeroDivisionError):
        thread.run(lambda: 1 / 0)
    assert thread.run(threading.current_thread) is owner is not threading.current_thread()


def test_a_finaliser_may_give_a_job_from_the_thread_itself(thread):
    freed, owners = [], [set()]
    weakref.finalize(owners[0], thread.submit, lambda: freed.append(True))
    thread.run(owners.clear)
    thread.finish()
    assert freed == [True]


@pytest.mark.skipif(sys.platform != "linux", reason="needs fork")
def test_a_forked_process_is_refused_and_does_not_hang(thread):
    def child():
        thread.finish()
        with pytest.raises(RuntimeError, match="spawn"):
            thread.run(int)

    process = multiprocessing.get_context("fork").Process(target=child, daemon=True)
    process.start()
    process.join(60)
    assert process.exitcode == 0
