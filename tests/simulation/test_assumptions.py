"""What the engines take for granted of numba's cache and of their streams."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy import stats
from support.models import flu
from support.statistics import LEVEL

import epifate as ef
from epifate import code_cache, jit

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


def started(folder, home=None, program=REPORT):
    home = str(home or folder / "home")
    environment = {k: v for k, v in os.environ.items() if not k.startswith("NUMBA_")}
    environment |= {"HOME": home, "XDG_CACHE_HOME": home}
    command = [sys.executable, "-c", program]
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


@pytest.mark.skipif(sys.platform == "win32", reason="files have no such owners")
def test_another_users_cache_file_is_never_unpickled(tmp_path, monkeypatch):
    files = jit._CacheFiles(str(tmp_path), "kernel", "source")
    files.save("for integers", "code")
    assert files.load("for integers") == "code"
    monkeypatch.setattr(code_cache.os, "geteuid", lambda: tmp_path.stat().st_uid + 1)
    monkeypatch.setattr(jit.pickle, "loads", None)
    assert files.load("for integers") is None


@pytest.mark.parametrize(
    "change",
    [
        "del caching.FunctionCache",
        "caching.FunctionCache.__init__ = lambda self, function: None",
        "del caching.FunctionCache, registry.cpu_target",
    ],
)
def test_without_numbas_private_names_kernels_compile_and_are_not_cached(install, change):
    # numba itself takes these names on its first compilation.
    first = "import numba; numba.njit(lambda: 1)(); from numba.core import caching, registry"
    program = f"{first}; {change}; {REPORT}"
    assert result(started(install, program=program)) == (4, 0)
    assert not list(install.rglob("*.nb?"))


def test_the_cache_follows_all_that_kernels_depend_on_and_the_package_hash_everything(install):
    package = shutil.copytree(
        Path(ef.__file__).parent, install / "epifate", ignore=shutil.ignore_patterns("__pycache__")
    )
    program = f"{REPORT}; from epifate.source import package_hash; print(int(package_hash(), 16))"

    def after_editing(name, old, new):
        text = (package / name).read_text(encoding="utf-8")
        assert old in text
        (package / name).write_text(text.replace(old, new, 1), encoding="utf-8")
        return result(started(install, program=program))[1:]

    # The fields of a tuple are read by place, in a module that defines no kernel.
    fields = "    counts: Floats  # [run, entry]\n", "    streams: Stream  # [run, word]\n"
    first = result(started(install, program=program))[1:]
    worded = after_editing("report/words.py", '"""', '"""Edited. ')
    swapped = after_editing(
        "simulation/engines/leaping/tables.py", "".join(fields), "".join(fields[::-1])
    )
    assert [hits for hits, _ in (first, worded, swapped)] == [0, 1, 0]
    assert len({whole for _, whole in (first, worded, swapped)}) == 3


def test_runs_of_neighbouring_numbers_and_seeds_are_independent():
    first, second = (ef.sample_final_size(flu(50), 200_000, seed) for seed in (0, 1))
    for one, other in [(first[1:], first[:-1]), (first, second), (first[1:], second[:-1])]:
        cells = np.histogram2d(one, other, [[1, 2, 10, 40, 51]] * 2)[0]
        assert stats.chi2_contingency(cells).pvalue > LEVEL
