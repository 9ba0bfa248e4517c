import shutil
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pandas as pd
import psutil
import pytest

import igsslab
from igsslab import InputError, ModelError
from igsslab.models import from_command

pytestmark = pytest.mark.skipif(not shutil.which("awk"), reason="needs awk and sh")
DECAY = 'BEGIN { print "day,left"; for (t = 0; t < 5; t++) { print t "," 100 * exp(-k * t) }}\n'


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("decay.awk").write_text(DECAY)


def test_an_awk_script_is_calibrated_and_an_edit_is_noticed():
    model = from_command(["awk", "-v", "k={rate}", "-f", "decay.awk"])
    observed = pd.DataFrame({"day": [1, 3], "left": [50, 12.5]})
    options = {"budget": 60, "seed": 1, "run_dir": "run"}
    fit = igsslab.calibrate(model, observed, {"rate": (0, 2)}, **options)
    assert fit.parameters["rate"] == pytest.approx(0.693, abs=0.02)
    assert igsslab.calibrate(model, observed, {"rate": (0, 2)}, **options).error == fit.error
    Path("decay.awk").write_text(DECAY + "# an edit that no repeated call could show\n")
    with pytest.raises(InputError, match=r"decay\.awk"):
        igsslab.calibrate(model, observed, {"rate": (0, 2)}, **options)


def test_values_stay_text_and_each_call_has_its_own_folder():
    script = 'printf "text\\tseed\\tfolder\\n%s\\t%s\\t%s\\n" "$1" "$2" "$PWD" > "$3"; echo noise'
    model = from_command(["sh", "-c", script, "sh", "{text}", "{seed}", "{output}"])
    text = "$(echo a) * {seed} && b"
    first, second = (model({"text": text}, seed).iloc[0] for seed in (5, 6))
    assert (first["text"], first["seed"]) == (text, 5)
    assert first["folder"] != second["folder"]
    assert not Path(first["folder"]).exists()


def test_other_files_are_copied_and_a_programs_own_braces_are_kept():
    Path("table.csv").write_text("x\n1.250\n")
    model = from_command(["sh", "-c", "awk '{{print}}' table.csv"], files=["table.csv"])
    assert model()["x"].tolist() == [1.25]


def test_a_failure_is_one_call_and_keeps_the_end_of_its_errors():
    script = 'if [ $0 = 1 ]; then seq 5000 >&2; echo too big >&2; exit 3; fi; echo "y\n$0"'
    table = igsslab.sweep(from_command(["sh", "-c", script, "{x}"]), {"x": [1, 2]})
    assert "exit status 3" in table["failure"][0]
    assert table["failure"][0].endswith("5000\ntoo big")
    assert table["y"][1] == 2
    with pytest.raises(ModelError, match="gave no table"):
        from_command(["true"])()


def sleeper(**options):
    """A model that starts a child, notes the child's id in the file "child", and waits."""
    script = 'sleep 60 & echo $! > "$0"; echo stuck >&2; wait'
    return from_command(["sh", "-c", script, "{file}"], **options), Path("child").absolute()


def has_ended(file):
    for _ in range(500):
        try:
            if psutil.Process(int(file.read_text())).status() == psutil.STATUS_ZOMBIE:
                return True
        except psutil.NoSuchProcess:
            return True
        time.sleep(0.01)
    return False


def test_a_timeout_kills_the_program_and_its_children():
    model, file = sleeper(timeout=1)
    with pytest.raises(ModelError, match=r"timeout of 1 s.*stuck"):
        model({"file": file})
    assert has_ended(file)


def test_an_interrupt_in_this_thread_leaves_no_child(interruptible):
    script = 'sleep 60 & echo $! > "$0"; sleep 0.2; kill -INT $PPID; wait'
    file = Path("child").absolute()
    with pytest.raises(KeyboardInterrupt):
        from_command(["sh", "-c", script, file])()
    assert has_ended(file)


def test_an_interrupt_reaches_a_program_that_a_thread_started():
    model, file = sleeper()

    def interrupt_once_started(_):
        if file.exists() and file.read_text():
            raise KeyboardInterrupt

    with ThreadPoolExecutor(1) as threads, pytest.raises(KeyboardInterrupt):
        igsslab.sweep(
            model, {"file": [str(file)]}, workers=threads, progress=interrupt_once_started
        )
    assert has_ended(file)


def test_mistakes_are_named():
    with pytest.raises(InputError, match="list of words"):
        from_command("awk -f decay.awk")
    with pytest.raises(InputError, match="no program 'no_such_program'"):
        from_command(["no_such_program"])
    model = from_command(["echo", "{beta}", "{gamma}"])
    with pytest.raises(InputError, match="Did you mean 'beta'"):
        igsslab.sweep(model, {"betta": [1], "gamma": [1]})
    with pytest.raises(InputError, match=r"needs a value for \{gamma\}"):
        igsslab.sweep(model, {"beta": [1]})
