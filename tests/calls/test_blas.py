import numpy as np  # noqa: F401 (it loads BLAS)
from threadpoolctl import threadpool_info, threadpool_limits

from pypsa_srpm.calls.blas import one_blas_thread


def fewest_threads():
    return min(found["num_threads"] for found in threadpool_info() if found["user_api"] == "blas")


def test_the_limit_lasts_until_the_last_of_two_overlapping_calls_ends():
    first, second = one_blas_thread(), one_blas_thread()
    with threadpool_limits(3, "blas"):
        first.__enter__()
        second.__enter__()
        first.__exit__(None, None, None)
        assert fewest_threads() == 1
        second.__exit__(None, None, None)
        assert fewest_threads() == 3
