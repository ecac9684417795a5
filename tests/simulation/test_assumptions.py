"""What the engines take for granted of numba's cache and of their streams."""

import os
import subprocess
import sys

import numpy as np
import pytest
from scipy import stats
from support.models import flu
from support.statistics import LEVEL

import epifate as ef
from epifate import jit

CALLEE = "from epifate.jit import inlined\n@inlined\ndef inner(x):\n    return x + {}\n"
CALLER = """from epifate.jit import kernel
from callee import inner
@kernel
def outer(x):
    return 2 * inner(x)
"""
REPORT = "from caller import outer; print(outer(1), sum(outer.stats.cache_hits.values()))"


@pytest.fixture
def install(tmp_path):
    (tmp_path / "callee.py").write_text(CALLEE.format(1))
    (tmp_path / "caller.py").write_text(CALLER)
    return tmp_path


def started(folder, home=None):
    home = str(home or folder / "home")
    environment = {k: v for k, v in os.environ.items() if not k.startswith("NUMBA_")}
    environment |= {"HOME": home, "XDG_CACHE_HOME": home}
    command = [sys.executable, "-c", REPORT]
    return subprocess.Popen(command, cwd=folder, env=environment, stdout=subprocess.PIPE, text=True)


def result(process):
    """The kernel's value, and whether it came from the cache."""
    printed, _ = process.communicate()
    assert process.returncode == 0
    return tuple(map(int, printed.split()))


def test_two_processes_fill_one_cache_which_follows_the_source(install):
    assert [result(process)[0] for process in [started(install), started(install)]] == [4, 4]
    assert result(started(install)) == (4, 1)
    (install / "callee.py").write_text(CALLEE.format(2))
    assert result(started(install)) == (6, 0)


@pytest.mark.skipif(sys.platform == "win32", reason="the user's cache is not found through HOME")
def test_a_read_only_install_caches_for_the_user_or_not_at_all(install):
    # A file in the folder's place stops root too, whom permissions would not.
    (install / "__pycache__").touch()
    assert [result(started(install)) for _ in range(2)] == [(4, 0), (4, 1)]
    assert result(started(install, home=install / "__pycache__")) == (4, 0)


def test_a_cache_file_is_used_only_if_whole_and_made_for_this_call(tmp_path):
    files = jit._CacheFiles(str(tmp_path), "kernel", "source")
    files.save("for integers", "code")
    (path,) = tmp_path.iterdir()
    assert files.load("for integers") == "code"
    files._path("for floats").write_bytes(path.read_bytes())
    assert files.load("for floats") is None
    path.write_bytes(path.read_bytes()[:-1])
    assert files.load("for integers") is None


def test_runs_of_neighbouring_numbers_and_seeds_are_independent():
    first, second = (ef.sample_final_size(flu(50), 200_000, seed) for seed in (0, 1))
    for one, other in [(first[1:], first[:-1]), (first, second), (first[1:], second[:-1])]:
        cells = np.histogram2d(one, other, [[1, 2, 10, 40, 51]] * 2)[0]
        assert stats.chi2_contingency(cells).pvalue > LEVEL
