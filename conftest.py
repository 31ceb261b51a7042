"""Settings for the tests and for the examples in docstrings."""

import hashlib
import os
import re
from pathlib import Path

import matplotlib

ROOT = Path(__file__).parent
_COMPILED_CODE = re.compile(r"^@(\w*kernel|inlined)$|^(from|import) numba", re.MULTILINE)
_CONSTANT_IMPORT = re.compile(r"^from ([\w.]+) import (?:\([^)]*?|.*?)\b[A-Z_]{2,}\b", re.MULTILINE)


def hash_kernel_sources(package: Path) -> str:
    """Hash the modules that hold kernels or their helpers, and those that give them constants."""
    paths = set()
    for path in package.rglob("*.py"):
        if _COMPILED_CODE.search(source := path.read_text("utf-8")):
            modules = (name.replace(".", "/") for name in _CONSTANT_IMPORT.findall(source))
            paths |= {path, *(package.parent / f"{module}.py" for module in modules)}
    sources = (path.read_bytes() for path in sorted(paths) if path.exists())
    return hashlib.sha256(b"".join(sources)).hexdigest()[:16]


# Numba would keep a cached kernel after an edit to a helper or a constant in another file.
os.environ["NUMBA_CACHE_DIR"] = str(
    ROOT / "build" / "numba" / hash_kernel_sources(ROOT / "skrecip")
)
matplotlib.use("agg")
