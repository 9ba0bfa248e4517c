import itertools
import threading

import pytest

import igsslab
from igsslab.launch.shares import CoreShares


@pytest.mark.parametrize("cores", [1, 2, 3, 5, 16])
def test_shares_use_each_core_once_and_never_shrink(cores, tmp_path):
    for order_of_ending in itertools.permutations("abcd"):
        shares = CoreShares("abcd", cores, tmp_path)
        unfinished, earlier = list("abcd"), {}
        while unfinished:
            now = {name: int(shares.file(name).read_text()) for name in unfinished[:cores]}
            assert sum(now.values()) == cores
            assert all(share >= earlier.get(name, 1) for name, share in now.items())
            ending = next(name for name in order_of_ending if name in now)
            shares.release(ending)
            unfinished.remove(ending)
            earlier = now


def test_a_sweep_under_way_takes_a_core_that_comes_free(tmp_path, monkeypatch):
    shares = CoreShares(["this", "other"], 2, tmp_path)
    monkeypatch.setenv("IGSSLAB_SHARE", str(shares.file("this")))
    monkeypatch.delenv("IGSSLAB_CORES", raising=False)
    two_at_once = threading.Barrier(2, timeout=30)

    def model(parameters, seed):
        if parameters["x"] == 3:
            shares.release("other")
        if parameters["x"] > 3:
            two_at_once.wait()
        return {"draw": seed % 100, "thread": threading.get_ident()}

    model.releases_gil = True
    table = igsslab.sweep(model, {"x": range(8)}, seed=1)
    assert table["failure"].isna().all()
    assert [part.nunique() for part in (table["thread"][:4], table["thread"][4:])] == [1, 2]
    alone = igsslab.sweep(lambda _, seed: {"draw": seed % 100}, {"x": range(8)}, seed=1)
    assert table["draw"].tolist() == alone["draw"].tolist()
