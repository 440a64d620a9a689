import logging

import numba

from pypsa_srpm.jit import decorators


def test_compiling_an_entry_point_is_announced_and_the_user_s_own_code_is_not(monkeypatch, caplog):
    monkeypatch.setattr(logging.getLogger("pypsa_srpm"), "filters", [])
    monkeypatch.setattr(decorators, "cached_njit", numba.njit)

    @decorators.entry_point
    def add_one(number):
        return number + 1

    assert numba.njit(lambda number: number + 2)(1) == add_one(2) == add_one(1) + 1
    assert [message.partition(".")[0] for message in caplog.messages] == [
        "Compiling the fast path (add one)"
    ]
