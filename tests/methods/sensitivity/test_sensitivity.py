import math

import numpy as np
import pandas as pd
import pytest

import igsslab
from igsslab import InputError, sensitivity

UNIT = {"a": (0, 1), "b": (0, 1)}


def ishigami(x, seed):
    return math.sin(x["a"]) * (1 + 0.1 * x["c"] ** 4) + 7 * math.sin(x["b"]) ** 2


def test_ishigami_against_its_closed_form():
    a = (1 + 0.1 * math.pi**4 / 5) ** 2 / 2
    b = 7**2 / 8
    a_with_c = 0.1**2 * math.pi**8 * 8 / 225
    variance = a + b + a_with_c
    effects = sensitivity(ishigami, dict.fromkeys("abc", (-math.pi, math.pi)), seed=1)
    for index, exact in (("first", [a, b, 0]), ("total", [a + a_with_c, b, a_with_c])):
        shares = np.array(exact) / variance
        assert effects.table[index].to_numpy() == pytest.approx(shares, abs=0.05)
        assert (effects.table[f"{index}_low"] < shares).all()
        assert (effects.table[f"{index}_high"] > shares).all()
    assert (effects.noise, effects.over_time, effects.notes) == (0, None, [])
    assert effects.calls <= 10_000


def noisy(x, seed):
    return x["a"] + np.random.default_rng(seed).normal(0, 12**-0.5)


def test_noise_is_set_apart_from_the_parameters():
    effects = sensitivity(noisy, UNIT, seed=1)
    assert effects.noise == pytest.approx(0.5, abs=0.06)
    assert effects.table["total"].tolist() == pytest.approx([0.5, 0], abs=0.08)
    assert "own noise" in str(effects)


def test_morris_gives_the_slopes_of_a_plane():
    plane = lambda x, seed: 3 * x["a"] - x["b"]  # noqa: E731
    effects = sensitivity(plane, {"a": (0, 2), "b": (0, 1)}, method="morris", budget=40, seed=1)
    assert effects.table["mu"].tolist() == pytest.approx([6, -1])
    assert effects.table["mu_star"].tolist() == pytest.approx([6, 1])
    assert effects.noise == 0
    assert list(effects.plot().data) == ["indices"]


def handover(x, seed):
    time = np.linspace(0, 1, 5)
    return pd.DataFrame({"time": time, "flat": 1.0, "y": (1 - time) * x["a"] + time * x["b"]})


def test_a_series_over_time_and_from_its_folder(tmp_path):
    options = {"output": "y", "summary": "last", "budget": 640, "seed": 1, "run_dir": tmp_path}
    effects = sensitivity(handover, UNIT, **options)
    assert effects.table["total"].tolist() == pytest.approx([0, 1], abs=0.05)
    of_a = effects.over_time.xs("a", level="parameter")["total"]
    assert of_a.to_dict() == pytest.approx({0: 1, 0.25: 0.9, 0.5: 0.5, 0.75: 0.1, 1: 0}, abs=0.05)
    for again in (igsslab.load(tmp_path), sensitivity(handover, UNIT, **options)):
        assert str(again) == str(effects)
        pd.testing.assert_frame_equal(again.over_time, effects.over_time)
    assert list(effects.plot().data) == ["indices", "over_time"]


def test_a_whole_series_is_weighted_by_its_variance():
    model = lambda x, seed: [2 * x["a"], x["b"], 5.0]  # noqa: E731
    effects = sensitivity(model, UNIT, summary="series", budget=640, seed=1)
    assert effects.table["total"].tolist() == pytest.approx([0.8, 0.2], abs=0.05)


def test_failures_short_runs_and_a_constant_output_are_noted():
    def fragile(x, seed):
        if seed % 20 == 0:
            raise RuntimeError("bad luck")
        return [x["a"]] * (2 + seed % 2)

    effects = sensitivity(fragile, UNIT, budget=2000, seed=1)
    assert effects.table["total"].tolist() == pytest.approx([1, 0], abs=0.15)
    assert "bad luck" in effects.notes[0]
    assert "lack some times" in effects.notes[1]
    assert "never varied" in sensitivity(handover, UNIT, budget=20, seed=1).notes[0]


def test_mistakes_are_named():
    with pytest.raises(InputError, match="Did you mean 'flat'"):
        sensitivity(handover, UNIT, output="falt")
    with pytest.raises(InputError, match="at least 20"):
        sensitivity(handover, UNIT, budget=10)
