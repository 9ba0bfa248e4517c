import pytest

from igsslab import Rule
from igsslab.models import Coagulation, Influenza, StationSim, Town
from igsslab.runs.journal.fingerprint import fingerprint as whole_fingerprint

TOWN = Town.synthetic(50, 1, 2)


def fingerprint(name, value):
    return whole_fingerprint({name: value}).parts


def with_private_attributes_renamed(model):
    attributes = dict(vars(model))
    vars(model).clear()
    for name, value in attributes.items():
        vars(model)[f"{name}_renamed" if name.startswith("_") else name] = value
    return model


def test_private_attributes_of_a_built_in_model_do_not_count():
    model = Influenza(4, TOWN)
    before = fingerprint("model", model)
    model._scratch = [1, 2]
    assert fingerprint("model", model) == before
    assert not [name for name in before if "._" in name]


def test_a_run_in_progress_counts_by_its_state_and_not_by_its_names():
    before = fingerprint("model", Coagulation(seed=1))
    assert fingerprint("model", with_private_attributes_renamed(Coagulation(seed=1))) == before
    assert fingerprint("model", Coagulation(seed=1, search="all_pairs")) != before


def test_a_rule_counts_by_its_weights():
    assert fingerprint("rule", Rule.parse("max(Fd)")) != fingerprint("rule", Rule.parse("max(Fc)"))


@pytest.mark.parametrize("model", [Influenza(4, TOWN), StationSim()], ids=["flu", "station"])
def test_a_new_version_of_the_behaviour_is_another_model(model, monkeypatch):
    before = fingerprint("model", model)
    monkeypatch.setattr(type(model), "behaviour_version", model.behaviour_version + 1)
    assert fingerprint("model", model) != before


def test_the_private_attributes_of_a_users_subclass_count():
    class Reported(Influenza):
        def __init__(self, share):
            super().__init__(4, TOWN)
            self._share = share

    parts = fingerprint("model", Reported(0.5))
    assert [name for name in parts if "model._" in name] == ["model._share"]
