from concurrent.futures import ThreadPoolExecutor

import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from vmch.arrays import OneThread


def threads():
    return {each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"}


@pytest.fixture
def other_thread():
    with OneThread():  # loads every BLAS
        pass
    with threadpool_limits(2, "blas"), ThreadPoolExecutor(1) as pool:
        if threads() != {2}:
            pytest.skip("needs a BLAS with threads")
        yield lambda function: pool.submit(function).result()


def test_the_limit_holds_until_the_last_thread_leaves(other_thread):
    theirs = OneThread()
    with OneThread():
        other_thread(theirs.__enter__)
    assert other_thread(threads) == {1}
    other_thread(theirs.__exit__)
    assert threads() == {2}


def test_another_thread_can_set_the_limit_afterwards(other_thread):
    def limited():
        with threadpool_limits(1, "blas"):
            return threads()

    with OneThread():
        assert threads() == {1}
    assert other_thread(limited) == {1}
