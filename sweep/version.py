"""Which code is running."""

import hashlib
from functools import cache
from importlib.metadata import version
from importlib.util import find_spec
from pathlib import Path

__version__ = version("trajsweep")


@cache
def build() -> str:
    """The version and a hash of the source, since two checkouts may share a version number."""
    hashes = set()
    for package in ("sweep", "sweep.methods", "sweep.models"):
        spec = find_spec(package)
        assert spec is not None and spec.origin is not None
        for path in Path(spec.origin).parent.rglob("*.py"):
            hashes.add(hashlib.sha256(path.read_bytes()).digest())
    return f"{__version__}+{hashlib.sha256(b''.join(sorted(hashes))).hexdigest()[:8]}"


@cache
def code_versions() -> str:
    """What a run's values may depend on."""
    return ", ".join([f"trajsweep {build()}", *(f"{name} {version(name)}" for name in ("numpy", "scipy", "numba"))])
