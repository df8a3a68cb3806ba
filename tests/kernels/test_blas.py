"""The limit on the threads of BLAS, which tasks share."""

from concurrent.futures import ThreadPoolExecutor

import pytest
import threadpoolctl

from xgeostat.kernels.blas import single_threaded


def blas_threads():
    libraries = threadpoolctl.threadpool_info()
    return {info["num_threads"] for info in libraries if info["user_api"] == "blas"}


def test_the_limit_is_lifted_though_another_thread_than_the_first_leaves_last(threaded_blas):
    usual = blas_threads()
    if usual <= {1}:
        pytest.skip("This BLAS has no threads")
    first, last = single_threaded(), single_threaded()
    with ThreadPoolExecutor(1) as worker:
        worker.submit(first.__enter__).result()
        with last:
            worker.submit(first.__exit__, None, None, None).result()
            assert blas_threads() == {1}
        assert blas_threads() == usual
        with threadpoolctl.threadpool_limits(1):  # the user's own limits still work
            assert blas_threads() == {1}
