import json
import multiprocessing
import os
import random
import subprocess
import sys
import threading
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from threadpoolctl import threadpool_info

import igsslab
from igsslab import InputError, ModelError
from igsslab.cores import core_count
from igsslab.runs.workers.executor import RemoteWorkers
from tests.runs.jobs import JOBS, assert_same, calibrate, decay, sweep


@pytest.fixture(scope="module")
def spawned():
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as executor:
        yield executor


class Cluster:
    """A real scheduler and worker processes, on loopback."""

    def __init__(self, folder):
        self.folder, self.processes = folder, []
        self._start("scheduler", "--port=0", "--dashboard-address=127.0.0.1:0")
        deadline, file = time.monotonic() + 60, folder / "scheduler.json"
        while not (file.exists() and file.read_text()) and time.monotonic() < deadline:
            time.sleep(0.1)
        self.address = json.loads(file.read_text())["address"]

    def add_worker(self):
        self._start("worker", "--nthreads=1", "--no-nanny", "--dashboard-address=127.0.0.1:0")

    def _start(self, *words):
        common = ["--host=127.0.0.1", "--no-dashboard", "--scheduler-file=scheduler.json"]
        command = [sys.executable, "-m", "dask", *words, *common]
        self.processes.append(subprocess.Popen(command, cwd=self.folder, stderr=subprocess.DEVNULL))


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    pytest.importorskip("distributed")
    cluster = Cluster(tmp_path_factory.mktemp("cluster"))
    try:
        cluster.add_worker()
        cluster.add_worker()
        yield cluster
    finally:
        for process in cluster.processes:
            process.kill()
            process.wait()


@pytest.fixture(scope="module")
def client(cluster):
    import distributed

    with distributed.Client(cluster.address, set_as_default=False) as client:
        client.wait_for_workers(2, timeout=60)
        yield client


@pytest.fixture(params=["count", "spawned", "client"])
def processes(request):
    return 2 if request.param == "count" else request.getfixturevalue(request.param)


@cache
def on_one_core(name):
    return JOBS[name](workers=1)


@pytest.mark.parametrize("name", JOBS)
def test_results_are_those_of_one_core(name, processes):
    assert_same(JOBS[name](workers=processes), on_one_core(name))


def misbehaving(parameters, seed):
    if parameters == {"rate": 0.2, "size": 5}:
        time.sleep(600)
    if parameters == {"rate": 0.4, "size": 10}:
        os._exit(3)
    return decay(parameters, seed)


@pytest.mark.parametrize("kind", [None, "threads", "spawned", "client"])
def test_a_hang_or_a_crash_costs_that_evaluation(kind, request):
    with ThreadPoolExecutor(2) as threads:
        workers = threads if kind == "threads" else kind and request.getfixturevalue(kind)
        table = sweep(misbehaving, workers=workers, time_limit=1, replicates=1)
    failed = table.dropna(subset="failure").set_index("rate")["failure"].to_dict()
    assert failed == {
        0.2: "It passed the time limit of 1 s.",
        0.4: "The model crashed its process (exit status 3).",
    }
    rest = table[table["failure"].isna()].merge(sweep(replicates=1), on=["seed", "step"])
    assert len(rest) == 4 * 12
    assert (rest["value_x"] == rest["value_y"]).all()


def test_the_time_limit_is_for_each_call_of_a_batch():
    def slow(rule, seed):
        time.sleep(0.1)
        return [seed % 7]

    options = {"factors": ["a"], "repeats": 1, "runs": 15, "time_limit": 1}
    assert np.isfinite(igsslab.score_rules(slow, [[1], [3]], "max(a)", **options)["error"][0])


def killing_once(marker):
    def model(parameters, seed):
        if parameters["size"] == 10 and not Path(marker).exists():
            Path(marker).touch()
            os.kill(os.getpid(), 9)
        return decay(parameters, seed)

    return model


def test_a_process_of_ours_that_is_killed_changes_nothing(tmp_path):
    assert sweep(killing_once(tmp_path / "killed"), workers=2).equals(sweep())
    assert (tmp_path / "killed").exists()


def test_a_dask_worker_that_is_killed_changes_nothing(tmp_path, cluster, client):
    table = sweep(killing_once(tmp_path / "killed"), workers=client)
    survivors = len(client.nthreads())
    cluster.add_worker()
    client.wait_for_workers(2, timeout=60)
    assert survivors == 1
    assert table.equals(sweep())


def test_dasks_own_draws_neither_disturb_a_model_nor_are_blamed_on_it(client):
    def seeded(parameters, seed):
        random.seed(seed)
        time.sleep(0.6)  # longer than a heartbeat
        return random.random()

    def run(model):
        return igsslab.sweep(model, {"x": range(4)}, workers=client)

    assert run(lambda parameters, seed: time.sleep(0.6) or 1).attrs["notes"] == []
    table = run(seeded)
    assert list(table["value"]) == [random.Random(seed).random() for seed in table["seed"]]
    with pytest.warns(UserWarning, match="global random without seeding"):
        run(lambda parameters, seed: random.random())


def test_an_interrupt_frees_the_cluster(client, tmp_path):
    def stuck(parameters, seed):
        (tmp_path / str(seed)).touch()
        time.sleep(600)

    def interrupt(so_far):
        if len(list(tmp_path.iterdir())) == 2:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        igsslab.sweep(stuck, {"x": [1, 2]}, workers=client, time_limit=600, progress=interrupt)
    assert client.submit(abs, -1).result(timeout=60) == 1


def become_a_daemon():
    multiprocessing.current_process().daemon = True


def test_time_limits_work_in_a_daemon_as_a_dask_worker_usually_is():
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), become_a_daemon) as pool:
        assert sweep(workers=pool, time_limit=1e9).equals(sweep())


def test_a_model_in_a_child_may_start_processes_in_the_usual_way():
    def model(parameters, seed):
        with multiprocessing.get_context("spawn").Pool(1) as pool:
            answer = pool.apply(abs, [-3])
        return {
            "answer": answer,
            "by_loky": multiprocessing.get_start_method() == "loky",
            "safe_path": bool(os.environ.get("PYTHONSAFEPATH")),
        }

    there = igsslab.sweep(model, {"x": [1]}, seed=1, time_limit=600)
    assert there.equals(igsslab.sweep(model, {"x": [1]}, seed=1))
    assert there["answer"][0] == 3


def test_a_crash_in_the_users_pool_names_the_remedy():
    with (
        ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool,
        pytest.raises(ModelError, match="pass time_limit="),
    ):
        sweep(lambda parameters, seed: os._exit(1), workers=pool)


class Heavy:
    """Notes each process that unpacks it."""

    def __init__(self, log):
        self.log, self.ballast = log, np.ones(200_000)

    def __setstate__(self, state):
        vars(self).update(state)
        with self.log.open("a") as log:
            log.write(f"{os.getpid()}\n")

    def __call__(self, parameters, seed):
        return decay(parameters, seed)


def test_a_large_model_travels_to_each_worker_once(processes, tmp_path, monkeypatch):
    enclosed, submit = [], RemoteWorkers.submit

    def spy(self, request, releases_gil, in_full):
        enclosed.append(in_full)
        return submit(self, request, releases_gil, in_full)

    monkeypatch.setattr(RemoteWorkers, "submit", spy)
    calibrate(Heavy(tmp_path / "log"), workers=processes)
    arrivals = (tmp_path / "log").read_text().split()
    assert 1 <= len(arrivals) == len(set(arrivals)) <= 2
    assert not any(enclosed)


def test_workers_without_a_shared_disk_are_sent_the_model(spawned, tmp_path, monkeypatch):
    monkeypatch.setattr(RemoteWorkers, "_upload", lambda *_: None)
    monkeypatch.setattr(RemoteWorkers, "_withdraw", lambda *_: None)
    assert sweep(Heavy(tmp_path / "log"), workers=spawned).equals(sweep())


def test_each_worker_keeps_to_one_core(processes):
    def threads(parameters, seed):
        blas = [pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"]
        return max([core_count(), *blas])

    assert set(sweep(threads, workers=processes)["value"]) == {1}


def test_a_function_from_a_cell_runs_in_other_processes(processes):
    cell = {"__name__": "__main__"}
    exec(
        "import os\nSTEP = 3\ndef f(p, seed):\n"
        "    print('noise')\n    return {'y': STEP * p['size'], 'pid': os.getpid()}",
        cell,
    )
    table = sweep(cell["f"], workers=processes)
    assert (table["y"] == 3 * table["size"]).all()
    assert os.getpid() not in set(table["pid"])


def test_the_command_line_uses_a_scheduler(cluster, client, tmp_path):
    (tmp_path / "line.py").write_text(
        "from distributed import get_worker\n"
        "def f(p, seed):\n    return get_worker() and [p['a'], 2 * p['a']]\n"
    )
    (tmp_path / "data.csv").write_text("y\n3\n6\n")
    values = ["-p", "data", "data.csv", "-p", "model", "line.py:f", "-p", "bounds", "a 1 9"]
    command = [sys.executable, "-m", "igsslab", "run", "calibrate_model", *values]
    command += ["-p", "budget", "60", "--scheduler", cluster.address]
    finished = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert finished.returncode == 0, finished.stderr
    (run,) = (tmp_path / "results" / ".store" / "calibrate_model").iterdir()
    assert igsslab.load(run).parameters["a"] == pytest.approx(3, rel=0.05)


def test_bad_workers_and_models_that_cannot_travel_are_refused():
    lock = threading.Lock()
    with pytest.raises(InputError, match="cannot be sent to another process"):
        sweep(lambda parameters, seed: lock.locked(), workers=2)
    for options in ({"workers": "many"}, {"workers": 0}, {"time_limit": -1}):
        with pytest.raises(InputError, match=next(iter(options))):
            sweep(**options)
