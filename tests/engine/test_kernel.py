"""Kernels run wherever their source lies, are cached wherever there is room, and never go stale."""

import importlib
import os
import subprocess
import sys

import pytest

from tailwave.engine.common.kernel import kernel
from tailwave.engine.common.kernel_cache import _announce_compiling

SOURCE = """
from tailwave.engine.common.kernel import kernel

@kernel
def double(x):
    return 2 * x

print(double(21), sum(double.stats.cache_hits.values()))
"""


@pytest.fixture
def run_read_only(tmp_path):
    """A file takes the cache folder's name, which stops even root from writing there."""
    (tmp_path / "module.py").write_text(SOURCE)
    (tmp_path / "__pycache__").touch()

    def run(user_cache):
        environment = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
        environment |= {"XDG_CACHE_HOME": str(user_cache), "HOME": str(user_cache)}
        command = [sys.executable, tmp_path / "module.py"]
        return subprocess.run(command, env=environment, capture_output=True, text=True, check=True).stdout.split()

    return run


def test_a_read_only_install_caches_in_the_users_folder(run_read_only, tmp_path):
    assert run_read_only(tmp_path / "home") == ["42", "0"]
    assert list((tmp_path / "home").rglob("*.nbc"))
    assert run_read_only(tmp_path / "home") == ["42", "1"]


def test_with_nowhere_to_write_a_kernel_still_runs(run_read_only, tmp_path):
    assert run_read_only(tmp_path / "__pycache__" / "home") == ["42", "0"]


def test_a_kernel_needs_no_source_file():
    namespace = {}
    exec("def double(x): return 2 * x", namespace)
    assert kernel(namespace["double"])(21) == 42


FILES = {
    "constants.py": "SCALE = 2\nUNUSED = 0\n",
    "tables.py": "import numpy as np\nfrom constants import SCALE\nTABLE = np.array([SCALE, 0])\nSHIFT = 0\n",
    "helpers.py": """
import tables
from tables import TABLE
from tailwave.engine.common.kernel import inlined

@inlined
def scaled(x):
    return TABLE[0] * x + tables.SHIFT
""",
    "loops.py": """
from helpers import scaled
from tailwave.engine.common.kernel import kernel

@kernel
def outer(x):
    return scaled(x) + 0
""",
}


@pytest.fixture
def package(tmp_path, monkeypatch):
    """Imports the files anew, as the next process would. Gives a kernel's result, and whether it was cached."""
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    for name, text in FILES.items():
        (tmp_path / name).write_text(text)

    def run(after_import=lambda: None):
        try:
            outer = importlib.import_module("loops").outer
            after_import()
            return outer(21), bool(outer.stats.cache_hits)
        finally:
            for name in FILES:
                sys.modules.pop(name.removesuffix(".py"), None)

    assert run() == (42, False)
    return run


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))


@pytest.mark.parametrize(
    ("name", "old", "new", "expected"),
    [
        ("helpers.py", "* x", "+ x", 23),
        ("constants.py", "SCALE = 2", "SCALE = 3", 63),
        ("tables.py", "SHIFT = 0", "SHIFT = 1", 43),
    ],
    ids=["an inlined helper", "an array made from a constant", "a module's attribute"],
)
def test_an_edit_in_another_file_reaches_a_kernel(package, tmp_path, name, old, new, expected):
    edit(tmp_path / name, old, new)
    assert package() == (expected, False)
    assert package() == (expected, True)
    assert len(list(tmp_path.rglob("*.nbc"))) == 1


def test_an_edit_that_no_kernel_sees_compiles_nothing(package, tmp_path):
    edit(tmp_path / "constants.py", "UNUSED = 0", "UNUSED = 1")
    assert package() == (42, True)


def test_a_process_from_before_an_upgrade_leaves_no_old_code(package, tmp_path):
    assert package(lambda: edit(tmp_path / "helpers.py", "* x", "+ x"))[0] == 42
    assert package() == (23, False)


def test_a_full_disk_neither_ends_the_run_nor_leaves_old_code(package, tmp_path):
    resource = pytest.importorskip("resource")
    edit(tmp_path / "loops.py", "+ 0", "+ 100")
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (3000, limits[1]))  # room for an index, but not for code
    try:
        assert package() == (142, False)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert package() == (142, False)


def test_a_damaged_cache_is_compiled_anew(package, tmp_path):
    (file,) = tmp_path.rglob("*.nbc")
    file.write_bytes(file.read_bytes()[:-100])
    assert package() == (42, False)
    assert package() == (42, True)


def test_the_librarys_kernels_are_found_again_by_another_process():
    code = """
import gc, numba, tailwave as tw
tw.simulate(tw.link("ppm-apd"))
kernels = [one for one in gc.get_objects() if type(one) is numba.core.registry.CPUDispatcher]
kernels = [one for one in kernels if one.stats.cache_path]
print(sum(len(one.stats.cache_hits) for one in kernels), sum(len(one.stats.cache_misses) for one in kernels))
"""
    for seed in "12":
        output = subprocess.check_output([sys.executable, "-c", code], env=os.environ | {"PYTHONHASHSEED": seed})
    hits, misses = map(int, output.split())
    assert hits > 3
    assert misses == 0


def test_compiling_is_announced_once_on_a_terminal_and_a_cached_kernel_needs_no_compiler(tmp_path):
    pty = pytest.importorskip("pty")
    report = "import sys\nprint(double(0.5), 'numba.np.linalg' in sys.modules)"
    in_bar = "from tailwave.progress import progress_bar\nwith progress_bar('tuning'): double(1j)\nprint(double(21),"
    (tmp_path / "module.py").write_text(SOURCE.replace("print(double(21),", in_bar) + report)

    def run():
        screen, terminal = pty.openpty()
        out = subprocess.check_output([sys.executable, tmp_path / "module.py"], stderr=terminal, text=True)
        os.write(terminal, b".")
        shown = os.read(screen, 2**16)
        os.close(screen), os.close(terminal)
        return out.split()[-1], shown.count(b"compiling")

    assert run() == ("True", 1)
    assert run() == ("False", 0)


def test_compiling_is_not_announced_into_a_pipe(capsys):
    _announce_compiling.__wrapped__()
    assert capsys.readouterr() == ("", "")
