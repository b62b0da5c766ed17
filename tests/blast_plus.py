"""NCBI's own programs, which tests compare with."""

import shutil
import subprocess

import pytest

needs_blast = pytest.mark.skipif(not shutil.which("makeblastdb"), reason="BLAST+ is not installed")


def real(*line, check=True):
    """What one of them prints."""
    return subprocess.run([str(word) for word in line], check=check, capture_output=True, text=True).stdout
