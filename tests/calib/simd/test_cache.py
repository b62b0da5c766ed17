import os
import subprocess
import sys

import pytest

from calib.simd.levels import LEVELS, own_level
from tests.samples import ROOT

HEAD = "import numpy as np\nfrom calib.simd.compiler import inlined, kernel\n"


@pytest.fixture
def run(tmp_path):
    """Calls a kernel in a new process, and gives its value and whether it was compiled."""
    (tmp_path / "outer.py").write_text(HEAD + "from inner import inner\n@kernel\ndef outer(): return inner()")
    imports = "import values\nfrom values import A, B\n"
    (tmp_path / "inner.py").write_text(HEAD + imports + "@inlined\ndef inner(): return A + B[0] + values.C")
    (tmp_path / "values.py").write_text(HEAD + "A, B, C = 1, np.array([10]), 100")

    def call(setup="", **variables):
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path), "PYTHONPATH": str(ROOT)} | variables
        code = f"{setup}\nimport logging; logging.basicConfig(level='INFO'); import outer; print(outer.outer())"
        done = subprocess.run([sys.executable, "-B", "-c", code], cwd=tmp_path, env=environment, capture_output=True)
        assert done.returncode == 0, done.stderr
        return int(done.stdout), b"compiling" in done.stderr

    return call


def test_all_that_goes_into_a_kernel_is_in_its_key(run, tmp_path):
    assert [run(), run(), run(NUMBA_OPT="1")] == [(111, True), (111, False), (111, True)]
    changes = ("values", "= 1,", "= 2,", 112), ("values", "[10]", "[20]", 122), ("values", "100", "200", 222)
    for module, old, new, value in *changes, ("inner", "A +", "-A +", 218):
        path = tmp_path / f"{module}.py"
        path.write_text(path.read_text().replace(old, new))
        assert run() == (value, True)


def test_the_key_is_of_the_source_as_it_was_imported(run):
    upgrade = "import outer, pathlib; f = pathlib.Path('inner.py'); f.write_text(f.read_text().replace('A +', '-A +'))"
    assert run(upgrade) == (111, True)
    assert run() == (109, True)


def test_a_kernel_whose_module_has_moved_is_compiled_again(run, tmp_path):
    run()
    (tmp_path / "outer.py").rename(tmp_path / "moved.py")
    assert run("import sys, moved; sys.modules['outer'] = moved") == (111, True)


def test_the_fields_of_an_argument_are_in_the_key(run, tmp_path):
    for fields, expected in ("a b", 1), ("b a", 2):
        pair = f"import collections\nPair = collections.namedtuple('Pair', '{fields}')\n"
        (tmp_path / "outer.py").write_text(
            HEAD + pair + "@kernel\ndef first(pair): return pair.a\ndef outer(): return first(Pair(1, 2))"
        )
        assert run() == (expected, True)


def test_a_file_that_is_damaged_or_that_others_could_write_is_not_loaded(run, tmp_path):
    run()
    (file,) = (tmp_path / "kernels").iterdir()
    file.write_bytes(file.read_bytes()[:-10] + bytes(10))
    assert [run(), run()] == [(111, True), (111, False)]
    file.chmod(0o666)
    assert run() == (111, True)
    if os.geteuid() == 0:
        os.chown(file, 12345, -1)
        assert run() == (111, True)
    else:
        assert run("import os; os.geteuid = lambda: 12345") == (111, True)


@pytest.mark.skipif(not own_level(), reason="this CPU reaches none of the levels")
def test_the_installations_kernels_serve_every_cpu_of_their_level_and_no_other(run, tmp_path):
    image = {"NUMBA_CACHE_DIR": str(tmp_path / "image")}
    installed = f"import calib.simd.cache as c; c.INSTALLED_CACHE = c.Path({str(tmp_path / 'image' / 'kernels')!r})"
    other_level = next(level for level in LEVELS.values() if level != own_level())
    assert run(**image, **other_level.environment) == run(installed, NUMBA_CACHE_DIR=str(tmp_path / "a")) == (111, True)
    run(**image, **own_level().environment)
    assert run(installed, NUMBA_CACHE_DIR=str(tmp_path / "b")) == (111, False)


def test_a_user_without_a_home_compiles_each_time(run, tmp_path):
    homeless = "import os, pwd; os.environ.pop('HOME', 0); pwd.getpwuid = {}.__getitem__"
    assert [run(homeless, NUMBA_CACHE_DIR="", XDG_CACHE_HOME="") for _ in range(2)] == [(111, True)] * 2
    assert not (tmp_path / "~").exists()


def test_a_disabled_compiler_gets_one_line():
    command = [sys.executable, "-m", "searcher", "search", "data/query.fasta", "data/database.fasta"]
    done = subprocess.run(
        command, cwd=ROOT, env=os.environ | {"NUMBA_DISABLE_JIT": "1"}, capture_output=True, text=True
    )
    (line,) = done.stderr.splitlines()
    assert done.returncode == 2
    assert "NUMBA_DISABLE_JIT" in line
