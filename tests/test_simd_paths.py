"""Every SIMD path that this machine can run, each in a process of its own and with bounds checking on."""

import os
import subprocess
import sys

import pytest
from llvmlite import binding

from tests.samples import CUSTOM_MATRIX, DATABASE, PROTEINS, ROOT, write_fasta

FEATURES = {
    "avx512vbmi": ["avx512vbmi", "avx512bw"],
    "avx512bw": ["avx512bw"],
    "avx2": ["avx2"],
    "ssse3": ["ssse3"],
    "neon": ["neon"],
    "portable": [],
}
KERNEL_TESTS = [
    "tests/calib/dp/test_path_sums.py",
    "tests/calib/dp/test_peaks.py",
    "tests/calib/simd/test_lanes.py",
    "tests/searcher/align",
    "tests/searcher/sequences/test_masks.py",
]
# Where no CPU has them, 64 lanes still run: LLVM splits the vectors.
WIDE = "import calib.simd.lanes as lanes; lanes.VECTOR_BYTES = 64"


# Each path compiles the kernels anew, which takes minutes. So `make test` leaves them to `make test-simd`.
@pytest.mark.other_simd
@pytest.mark.full_corrections  # as the other process measures them
@pytest.mark.parametrize("path", [*FEATURES, "64 portable lanes"])
def test_kernels_pass_and_output_is_the_same_bytes(path, cli, tmp_path):
    host, features = binding.get_host_cpu_features(), FEATURES.get(path, [])
    if not all(host.get(feature) for feature in features):
        pytest.skip(f"this CPU has no {path}")
    if path not in FEATURES and host.get("avx512bw"):
        pytest.skip("this CPU has 64 lanes of its own")
    environment = os.environ | {"NUMBA_BOUNDSCHECK": "1"}
    if path != "neon":
        environment |= {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": ",".join(f"+{name}" for name in features)}
    if path not in FEATURES:
        environment["NUMBA_CACHE_DIR"] = str(tmp_path)

    def python(code, *args):
        setup = f"from calib.simd.lanes import INSTRUCTION_SET as s; assert s == {path!r}" if path in FEATURES else WIDE
        command = [sys.executable, "-c", f"{setup}; {code}", *map(str, args)]
        done = subprocess.run(command, cwd=ROOT, env=environment, capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    python("import pytest; raise SystemExit(pytest.main())", "-q", "-k", "not cache and not llvm", *KERNEL_TESTS)
    queries = write_fasta(tmp_path / "queries.fa", PROTEINS[::40])
    arguments = "search", queries, DATABASE, "--matrix", CUSTOM_MATRIX, "--max-hsps", 2, "--evalue", 1
    narrow = python("import searcher.__main__", *arguments, "--store", tmp_path / "other.sqlite")
    assert narrow.count("Score =") > 50
    assert narrow == cli(*arguments).out


@pytest.mark.other_simd
def test_the_other_kernels_pass_with_bounds_checking():
    names = "dp/test_frontier", "dp/test_clumps", "tail/test_tempering", "test_composition", "test_evalue"
    command = [sys.executable, "-m", "pytest", "-q", *(f"tests/calib/{name}.py" for name in names)]
    done = subprocess.run(
        command, cwd=ROOT, env=os.environ | {"NUMBA_BOUNDSCHECK": "1"}, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout
