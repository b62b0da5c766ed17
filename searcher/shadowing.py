"""The packages `calib` and `db` have common names, and a user's own module can take their place."""

import importlib.util
import os
import sys


def check_not_shadowed(package: str) -> None:
    """Raises ImportError, with the file that is in the way, before Python runs that file."""
    if package in sys.modules:
        found = getattr(sys.modules[package], "__file__", None)
    else:
        spec = importlib.util.find_spec(package)
        found = spec.origin if spec else None
    ours = os.path.join(os.path.dirname(os.path.dirname(__file__)), package)
    if found and os.path.realpath(os.path.dirname(found)) != os.path.realpath(ours):
        raise ImportError(f"{found} hides searcher's own package {package!r}; rename it", name=package, path=found)
