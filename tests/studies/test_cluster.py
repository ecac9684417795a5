import os
import socket
import sys

import pytest
import xarray as xr
from support.engines import SKEWED
from support.fitting import SMALL_DATA, small_sir
from support.models import flu

import epifate as ef
from epifate import version
from epifate.cli.main import main
from epifate.simulation import running
from epifate.simulation.running import experiment

distributed = pytest.importorskip("distributed")
cluster_module = pytest.importorskip("epifate.simulation.running.cluster")

MODEL = flu(population={"edges": [(k, (k * 7 + 1) % 400) for k in range(400)]}, r0=0.8)


@pytest.fixture(scope="module")
def client():
    options = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(host="127.0.0.1", scheduler_port=0, **options) as cluster,
        distributed.Client(cluster, set_as_default=False) as connected,
    ):
        yield connected


def status_of(tmp_path, address):
    ef.save(MODEL, tmp_path / "m.toml")
    with pytest.raises(SystemExit) as ended:
        files = [str(tmp_path / "m.toml"), "-o", str(tmp_path / "runs.nc")]
        main(["simulate", *files, "--seed", "1", "--scheduler", address])
    return ended.value.code


def test_the_command_gives_the_bits_of_threads(client, tmp_path):
    assert status_of(tmp_path, client.scheduler.address) == 0
    with ef.open_results(tmp_path / "runs.nc") as stored:
        xr.testing.assert_identical(stored, ef.simulate(MODEL, 1000, 1))


def test_a_fit_gives_the_bits_of_threads(client):
    there, here = (
        ef.fit_model(small_sir(), SMALL_DATA, "beta", seed=1, **where)
        for where in ({"client": client}, {"workers": 1})
    )
    assert there.estimates.equals(here.estimates)
    assert there.project([5], 4, 1, client=client).identical(here.project([5], 4, 1))


def test_a_sweep_gives_the_bits_of_threads(client):
    options = {"vary": {"disease.r0": [0.5, 2, 3], "population.size": [50, 500]}, "seed": 1}
    xr.testing.assert_identical(
        ef.sweep(flu(), client=client, **options), ef.sweep(flu(), workers=1, **options)
    )


def test_another_release_on_a_worker_is_refused(client):
    def pretend(release):
        from epifate import version

        version.__version__ = release

    one = [min(client.nthreads())]
    client.run(pretend, "0.0.1", workers=one)
    try:
        with pytest.raises(
            ef.InputError, match=r"found epifate 0\.0\.1 \(source \w+\) on the worker"
        ):
            ef.simulate(MODEL, 10, 1, client=client)
    finally:
        client.run(pretend, version.__version__, workers=one)


def test_the_same_release_with_other_source_on_a_worker_is_refused(client):
    def edit(text):
        from epifate import source

        source._modules()[".edited"] = text
        source.package_hash.cache_clear()

    def restore():
        from epifate import source

        source._modules.cache_clear()
        source.package_hash.cache_clear()

    one = [min(client.nthreads())]
    client.run(edit, b"x = 1", workers=one)
    try:
        with pytest.raises(ef.InputError, match=f"found epifate {version.__version__} .source"):
            ef.simulate(MODEL, 10, 1, client=client)
    finally:
        client.run(restore, workers=one)


def test_killing_a_worker_midway_changes_nothing(client, monkeypatch):
    model, victim = flu(3000, infectious=SKEWED), min(client.run(os.getpid).values())
    tasks, killed = experiment.Experiment._tasks, []

    def with_a_kill(self, first, _, threads):
        for number, task in enumerate(tasks(self, first, 0.01, threads)):
            if number == 30:
                killed.append(os.kill(victim, 9))
            yield task

    expected = ef.simulate(model, 2000, 1, times=[20, 50])
    monkeypatch.setattr(experiment.Experiment, "_tasks", with_a_kill)
    xr.testing.assert_identical(ef.simulate(model, 2000, 1, [20, 50], client=client), expected)
    assert killed


def test_an_unreachable_scheduler_is_named(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(cluster_module, "CONNECT_SECONDS", 0.3)
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{held.getsockname()[1]}"
        assert status_of(tmp_path, address) == 2
    assert f"found no scheduler at '{address}'" in capsys.readouterr().err


def test_without_dask_the_message_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    monkeypatch.delitem(sys.modules, cluster_module.__name__)
    monkeypatch.delattr(running, "cluster")
    with pytest.raises(ef.InputError, match=r"epifate\[cluster\]"):
        ef.simulate(MODEL, client=object())
