import errno
import signal
import stat
import subprocess
import sys
import time
import tracemalloc
from contextlib import contextmanager

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from support.engines import SKEWED
from support.models import flu

import epifate as ef
from epifate.cli.main import main
from epifate.files import pieces
from epifate.models import provenance
from epifate.simulation.running.experiment import Experiment

MODEL = flu(3000, infectious=SKEWED)
posix_only = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals and limits")


def command(setup, *arguments):
    code = f"import sys; {setup}; from epifate.cli.main import main; main(sys.argv[1:])"
    return [sys.executable, "-c", code, "simulate", *map(str, arguments)]


@pytest.fixture
def scenario(tmp_path):
    ef.save(MODEL, tmp_path / "flu.toml")
    return tmp_path / "flu.toml"


@contextmanager
def disk_full_after(count):
    """Every batch is a piece, and only the first `count` of them can be written."""
    written, save = [], np.savez

    def failing(file, **arrays):
        if len(written) == count:
            file.write(b"half a piece")
            raise OSError(errno.ENOSPC, "No space left on device")
        written.append(save(file, **arrays))

    with pytest.MonkeyPatch.context() as patch, pytest.raises(OSError, match="No space"):
        patch.setattr(pieces, "PIECE_BYTES", 1)
        patch.setattr(np, "savez", failing)
        yield


def assert_whole(path, runs):
    with ef.open_results(path) as stored:
        xr.testing.assert_identical(stored, ef.simulate(MODEL, runs, stored.attrs["seed"]))
    assert {each.name for each in path.parent.iterdir()} <= {path.name, "flu.toml"}


def test_after_a_full_disk_only_the_missing_runs_are_made(tmp_path, monkeypatch):
    path = tmp_path / "runs.csv"
    path.write_text("the old result")
    with disk_full_after(2):
        ef.simulate_to_file(MODEL, path, 400, workers=4)
    assert path.read_text(encoding="utf-8") == "the old result"
    done, made, batch = pieces.Pieces(tmp_path / "runs.csv.pieces").done, [], Experiment.batch
    monkeypatch.setattr(Experiment, "batch", lambda *call: (made.extend(call[1]), batch(*call))[1])
    ef.simulate_to_file(MODEL, path, 400, workers=1)
    assert done > 0
    assert made == list(range(done, 400))
    assert_whole(path, 400)


@pytest.mark.parametrize(
    ("change", "key"),
    [
        ({"seed": 2}, "seed"),
        ({"model": flu(3001)}, "scenario"),
        ({"times": [1]}, "times"),
        ({}, "version"),
        ({}, "source"),
    ],
)
def test_pieces_of_another_job_are_refused(change, key, tmp_path, monkeypatch):
    job = {"model": MODEL, "path": tmp_path / "runs.nc", "runs": 100, "seed": 1, "workers": 4}
    with disk_full_after(1):
        ef.simulate_to_file(**job)
    if key == "version":
        monkeypatch.setattr(provenance, "__version__", "99.0")
    if key == "source":
        monkeypatch.setattr(pieces, "package_hash", lambda: "another")
    with pytest.raises(ef.InputError, match=f"differs in its {key}"):
        ef.simulate_to_file(**(job | change))


def test_the_finished_pieces_open_with_their_model(tmp_path):
    times = np.linspace(0, 50, 101)
    with disk_full_after(2):
        ef.simulate_to_file(MODEL, tmp_path / "runs.nc", 400, 1, times, workers=4)
    with pytest.warns(ef.DataWarning, match="of its 400 runs"):
        part = ef.open_results(tmp_path / "runs.nc.pieces")
    whole = ef.simulate(MODEL, part.sizes["run"], 1, times)
    xr.testing.assert_equal(part, whole)
    assert ef.model_of(part) == MODEL


@posix_only
@pytest.mark.parametrize("mode", [0o600, 0o664, 0o444])
def test_a_replaced_file_keeps_its_permissions(mode, tmp_path):
    writers = {
        "flu.toml": lambda path: ef.save(MODEL, path),
        "runs.nc": lambda path: ef.simulate_to_file(MODEL, path, 3),
        "runs.csv": lambda path: ef.simulate_to_file(MODEL, path, 3),
    }
    (plain := tmp_path / "plain").touch()
    for name, write in writers.items():
        write(path := tmp_path / name)
        assert path.stat().st_mode == plain.stat().st_mode
        path.chmod(mode)
        earlier = path.stat().st_ino
        write(path)
        assert (stat.S_IMODE(path.stat().st_mode), path.stat().st_ino != earlier) == (mode, True)


def test_a_damaged_piece_is_named_and_made_again(tmp_path):
    with disk_full_after(2):
        ef.simulate_to_file(MODEL, tmp_path / "runs.nc", 100, workers=4)
    piece = min(tmp_path.glob("*/*.npz"))
    piece.write_bytes(piece.read_bytes()[:300])
    with pytest.raises(ef.InputError, match=f"{piece.name}: is damaged"):
        ef.simulate_to_file(MODEL, tmp_path / "runs.nc", 100)
    piece.unlink()
    ef.simulate_to_file(MODEL, tmp_path / "runs.nc", 100)
    assert_whole(tmp_path / "runs.nc", 100)


@posix_only
@pytest.mark.parametrize(("name", "status"), [("SIGINT", 130), ("SIGKILL", -9)])
def test_a_job_holds_its_folder_and_goes_on_after_a_signal(name, status, scenario):
    path = scenario.with_name("runs.nc")
    # The job waits after its first piece, so that the signal finds it midway on any machine.
    setup = (
        "import signal, time; from epifate.files.pieces import Pieces as P; add = P.add; "
        "signal.signal(signal.SIGINT, signal.default_int_handler); "
        "P.add = lambda self, arrays: (add(self, arrays), self.flush(), time.sleep(600))"
    )
    with subprocess.Popen(command(setup, scenario, "-o", path, "--runs", 500)) as job:
        try:
            while not list(path.parent.glob("*/*.npz")):
                assert job.poll() is None
                time.sleep(0.02)
            with pytest.raises(ef.InputError, match="another job is writing"):
                ef.simulate_to_file(MODEL, path, 500)
            job.send_signal(getattr(signal, name))
            assert job.wait(60) == status
        finally:
            job.kill()
    seed = pieces.seed_in(path.with_name("runs.nc.pieces"))
    assert ef.simulate_to_file(MODEL, path, 500) == seed
    assert_whole(path, 500)


@posix_only
def test_a_file_that_cannot_grow_ends_with_a_message_and_loses_nothing(scenario):
    path = scenario.with_name("runs.nc")
    ef.simulate(MODEL, 1)
    setup = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (9000, 9000))"
    ended = subprocess.run(
        command(setup, scenario, "-o", path, "--runs", 300), capture_output=True, text=True
    )
    assert (ended.returncode, len(ended.stderr.splitlines())) == (3, 1), ended.stderr
    assert pieces.Pieces(path.with_name("runs.nc.pieces")).done == 300
    ef.simulate_to_file(MODEL, path, 300)
    assert_whole(path, 300)


def test_memory_does_not_grow_with_the_runs(tmp_path):
    model, peaks = ef.ReedFrost(r0=0.1, population={"size": 10}), []
    for runs in (10, 600_000):
        tracemalloc.start()
        ef.simulate_to_file(model, tmp_path / "runs.nc", runs, 1, times=range(5), workers=1)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < (tmp_path / "runs.nc").stat().st_size / 4


def run(capsys, *arguments):
    with pytest.raises(SystemExit) as ended:
        main(["simulate", *map(str, arguments)])
    return ended.value.code, *capsys.readouterr()


def test_the_command_writes_runs_and_line_lists(scenario, capsys):
    path = scenario.with_name("out.csv")
    options = ["--seed", 3, "--set", "introductions=9", "-o", path]
    ended = run(capsys, scenario, *options, "--runs", 4, "--times", "0:1:3", "--fractions", ".5")
    assert ended == (0, "", f"Wrote {path}: 4 runs, seed 3\n")
    model = MODEL.replace(introductions=9)
    wanted = ef.simulate(model, 4, 3, [0, 0.5, 1], fractions=[0.5])
    xr.testing.assert_identical(ef.open_results(path), wanted)
    assert run(capsys, scenario, *options, "--line-list")[0] == 0
    assert pd.read_csv(path).time.tolist() == pytest.approx(ef.line_list(model, 3).time.tolist())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["-o", "runs.txt"], "ending in .nc or .csv"),
        (["-o", "nowhere/runs.nc"], "does not exist"),
        (["-o", "runs.nc", "--times", "0:10"], "FIRST:LAST:COUNT"),
        (["-o", "runs.nc", "--times", "soon"], "times[0]: found 'soon'"),
        (["-o", "runs.nc", "--runs", 10**10, "--times", "0:9:9999"], "MB free"),
        (["-o", "runs.nc", "--line-list"], "ending in .csv"),
        (["-o", "runs.csv", "--line-list", "--runs", 2], "--runs: found beside"),
        (["-o", "runs.nc", "--workers", 2, "--scheduler", "unused"], "--workers: found beside"),
    ],
)
def test_bad_options_exit_2_and_leave_nothing(options, message, scenario, capsys, monkeypatch):
    monkeypatch.chdir(scenario.parent)
    status, _, error = run(capsys, scenario, *options)
    assert status == 2
    assert message in error
    assert list(scenario.parent.iterdir()) == [scenario]
