import shutil
import sys
from pathlib import Path

import pytest

import igsslab
from igsslab.launch.cleanup import drop_unusable, forget
from igsslab.runs.journal import store as entries
from igsslab.runs.journal.lock import try_lock

LIKE_AN_ENTRY = "0123456789abcdef0123"


def line(parameters, seed):
    return [parameters["a"], 2 * parameters["a"]]


def fit(seed=1, **options):
    options |= {"budget": 40, "method": "monte_carlo", "seed": seed}
    return igsslab.calibrate(line, [3, 6], {"a": (0, 9)}, **options)


def interrupt(_):
    raise KeyboardInterrupt


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def forget_what_is_installed():
    entries._package_folders.cache_clear()
    entries._code_hash.cache_clear()


@pytest.fixture
def store(tmp_path, monkeypatch):
    """A store, with searches going into it as if from the notebook "toy"."""
    (tmp_path / "packages" / "library-1.0.dist-info").mkdir(parents=True)
    monkeypatch.syspath_prepend(tmp_path / "packages")
    monkeypatch.setenv("IGSSLAB_STORE", str(tmp_path / "store" / "toy"))
    forget_what_is_installed()
    yield tmp_path / "store"
    forget_what_is_installed()


def upgrade(store):
    packages = store.parent / "packages"
    (packages / "library-1.0.dist-info").rename(packages / "library-2.0.dist-info")
    forget_what_is_installed()


def tidy(store, notebooks=("toy",), spared=()):
    return drop_unusable(store, notebooks, spared)


def test_what_can_be_reused_stays(store):
    fit(seed=1), fit(seed=2), igsslab.stored(line)({"a": 1}, 0)
    with pytest.raises(KeyboardInterrupt):
        fit(seed=3, progress=interrupt)
    before = contents(store)
    assert len(list((store / "toy").iterdir())) == 4
    sys.path.pop(0)  # the command need not look for packages where the notebook did
    forget_what_is_installed()
    assert tidy(store) == []
    assert contents(store) == before


def test_an_upgrade_frees_the_earlier_runs_only(store):
    fit()
    earlier = contents(store)
    upgrade(store)
    fit()
    later = contents(store).keys() - earlier.keys()
    assert tidy(store, spared=["toy"]) == []
    assert tidy(store) == [sum(map(len, earlier.values()))]
    assert contents(store).keys() == later
    assert len(list((store / "toy").iterdir())) == 1


def test_the_runs_of_a_notebook_that_is_gone_are_freed(store):
    fit()
    assert len(tidy(store, notebooks=["other"])) == 1
    assert not list(store.iterdir())


@pytest.mark.parametrize("clear", [tidy, lambda store: forget(store / "toy")])
@pytest.mark.parametrize("name", ["my-run", f"calibrate-{LIKE_AN_ENTRY}"])
def test_a_users_run_dir_stays_wherever_it_is(store, clear, name):
    fit(run_dir=store / name)
    fit(run_dir=store / "toy" / name)
    with pytest.raises(KeyboardInterrupt):
        fit(run_dir=store / "mine" / name, progress=interrupt)
    upgrade(store)
    before = contents(store)
    clear(store)
    assert contents(store) == before


def test_an_entry_that_the_user_resumed_as_a_run_dir_is_theirs(store):
    with pytest.raises(KeyboardInterrupt):
        fit(progress=interrupt)
    (entry,) = (store / "toy").iterdir()
    resumed = fit(run_dir=entry)
    upgrade(store)
    forget(store / "toy")
    assert tidy(store) == []
    assert igsslab.load(entry).parameters == resumed.parameters


def test_an_entry_stays_while_a_run_writes_to_it(store):
    fit()
    upgrade(store)
    (entry,) = (store / "toy").iterdir()
    lock = try_lock(entry)
    forget(store / "toy")
    assert tidy(store) == []
    assert igsslab.load(entry).finished
    lock.close()
    assert len(tidy(store)) == 1


def test_what_is_not_provably_ours_stays(store, tmp_path):
    for seed in range(5):
        fit(seed)
    upgrade(store)
    annotated, damaged, no_journal, renamed, moved = (store / "toy").iterdir()
    (annotated / "notes.txt").write_text("mine")
    (damaged / "origin.json").write_text("{")
    (no_journal / "origin.json").unlink()
    (no_journal / "journal.sqlite").write_text("something else")
    renamed.rename(renamed.with_name("best-so-far"))
    (tmp_path / "elsewhere").mkdir()
    moved.symlink_to(moved.rename(tmp_path / "elsewhere" / moved.name))
    (store / "linked").symlink_to(tmp_path / "elsewhere")
    (store / "empty").mkdir()
    before = contents(tmp_path)
    assert tidy(store) == []
    assert contents(tmp_path) == before
    assert (store / "empty").exists()


def test_format_1_runs_are_told_from_a_users_without_a_note_of_their_origin(store):
    samples = Path(__file__).parents[1] / "runs" / "stored" / "format_1_models"
    unfinished = samples / "calibrate_influenza"
    old_entry = shutil.copytree(unfinished, store / "toy" / f"calibrate-{'0' * 20}")
    shutil.copytree(unfinished, store / "toy" / "mine")
    shutil.copytree(unfinished, store / "toy" / f"trial-{LIKE_AN_ENTRY}")
    fit(run_dir=store / "finished")
    (store / "finished").rename(store / "toy" / f"calibrate-{LIKE_AN_ENTRY}")
    others = set((store / "toy").iterdir()) - {old_entry}
    assert len(tidy(store)) == 1
    assert set((store / "toy").iterdir()) == others
    assert all(igsslab.load(folder).seed is not None for folder in others)


def test_forgetting_removes_even_a_damaged_run_but_not_the_users_files(store):
    fit()
    (entry,) = (store / "toy").iterdir()
    (entry / "journal.sqlite").write_text("damaged")
    (entry / "notes.txt").write_text("mine")
    forget(store / "toy")
    assert [file.name for file in entry.iterdir()] == ["notes.txt"]
    assert fit().finished
