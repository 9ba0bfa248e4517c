import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from igsslab import InputError, Rule
from igsslab.models.rule import PAPER_FACTORS, SELECTORS

rules = st.builds(
    Rule,
    st.sampled_from(SELECTORS),
    st.dictionaries(st.sampled_from(PAPER_FACTORS), st.integers(-4, 4)),
)
few_rules = st.builds(
    Rule,
    st.sampled_from(SELECTORS),
    st.dictionaries(st.sampled_from(["Fd", "Fc"]), st.integers(-2, 2)),
)
SCORES = np.random.default_rng(0).dirichlet([0.5] * 3, size=(500, len(PAPER_FACTORS)))


def chances(rule):
    """The chance of each of three exits in 500 situations, straight from the definition."""
    sums = np.einsum("f,sfe->se", [rule.weights.get(name, 0) for name in PAPER_FACTORS], SCORES)
    if rule.selector != "rand":
        return np.eye(3)[sums.argmax(1) if rule.selector == "max" else sums.argmin(1)]
    kept = sums.clip(0)
    kept[kept.sum(1) == 0] = 1
    return kept / kept.sum(1, keepdims=True)


@given(rules)
def test_printing_round_trips(rule):
    again = Rule.parse(str(rule))
    assert (again.selector, again.weights) == (rule.selector, rule.weights)
    assert pickle.loads(pickle.dumps(rule)) == rule


@given(st.lists(few_rules, min_size=6, max_size=6))
def test_rules_are_equal_just_when_they_behave_alike(group):
    for one in group:
        for other in group:
            assert (one == other) == np.allclose(chances(one), chances(other))
            assert one != other or hash(one) == hash(other)


@given(rules)
def test_simplifying_keeps_the_behaviour(rule):
    plain = rule.simplified()
    assert np.allclose(chances(plain), chances(rule))
    assert str(plain.simplified()) == str(plain)


@pytest.mark.parametrize(
    ("text", "printed"),
    [
        ("rand(Fc+Fd)", "rand(Fd + Fc)"),
        (" max ( 2 * Fd - (Fc - Fd) ) ", "max(3Fd - Fc)"),
        ("min(-Fd + 2(Fa - Fg))", "min(2Fa - Fd - 2Fg)"),
        ("rand(Fd \N{MINUS SIGN} Fd)", "rand(0)"),
        ("rand(2Fc)", "rand(2Fc)"),
    ],
)
def test_parsing(text, printed):
    assert str(Rule.parse(text)) == printed


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "expected rand, max or min"),
        ("best(Fd)", "Unknown selector 'best'"),
        ("rand(Fz)", "Unknown factor 'Fz'"),
        ("rand()", "expected a factor"),
        ("rand(Fd", "found the end"),
        ("rand(Fd) + Fc", "nothing more"),
        ("rand(Fd / (Fc + Fw))", "not by a sum"),
        ("rand(Fd / Fd)", "cancels to a constant"),
        ("rand(0.5Fd)", "scale all the weights"),
        ("rand(Fd + 1)", "expected a factor"),
        ("rand(print('x'))", "Unknown factor 'print'"),
        ("rand(" + "9" * 5000 + "Fd)", "at most 1,000,000"),
        ("rand" + "(" * 2000 + "Fd" + ")" * 2000, "nest 50"),
        ("rand(" + "Fd + " * 9000 + "Fd)", "10,000 characters"),
        (None, "must be text"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_bad_text_is_refused(text, message):
    with pytest.raises(InputError, match=message):
        Rule.parse(text)


def test_nodes_count_as_in_the_paper():
    texts = ["rand(Fc)", "rand(Fd + Fc)", "rand(Fd + 2Fc)", "rand(0)", "max(-Fd)"]
    assert [Rule.parse(text).nodes for text in texts] == [2, 4, 6, 4, 6]


def test_other_factors_parse_when_named():
    assert Rule.parse("max(2price - area)", ["price", "area"]).weights == {"price": 2, "area": -1}
