"""`searcher compile`. The whole command takes minutes, so its parts are tried one by one."""

import subprocess
import sys

from tests.samples import ROOT

UNCALLED_KERNELS = """
import importlib, pkgutil
import calib, searcher
from searcher.cli.compiling import building, samples

samples.run_samples(with_wide_scores=False)
for package in calib, searcher:
    for module in pkgutil.walk_packages(package.__path__, package.__name__ + "."):
        if not module.name.endswith("__main__"):
            importlib.import_module(module.name)
kernels = building.loaded_kernels()
print(len(kernels), *(".".join(name) for name, kernel in kernels.items() if not kernel.signatures))
"""


def test_the_sample_commands_call_every_kernel():
    """If this fails for a new kernel, add a command that needs it to searcher/cli/compiling/samples.py."""
    done = subprocess.run([sys.executable, "-c", UNCALLED_KERNELS], cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    n_kernels, *uncalled = done.stdout.split()
    sources = [*ROOT.glob("calib/**/*.py"), *ROOT.glob("searcher/**/*.py")]
    assert int(n_kernels) == sum(path.read_text().count("@kernel\n") for path in sources)
    assert uncalled == []


def test_an_unknown_level_is_refused_at_once(cli):
    status, _, err = cli("compile", "--level", "pentium")
    assert (status, "there is no level 'pentium'" in err) == (2, True)
