"""What tells one state of the method from another. The version does not: the code changes between versions."""

from __future__ import annotations

from functools import cache
from hashlib import sha256
from importlib.metadata import version
from pathlib import Path

_PACKAGE = Path(__file__).parent
_LIBRARIES = ("numpy", "scipy", "numba")
_PRESENTATION = ("cli", "report", "review")
_CACHE_ENDINGS = (".pyc", ".nbi", ".nbc")


@cache
def method_fingerprint() -> str:
    """A SHA-256 of the package's files that can change a result, and of the numerical libraries' versions."""
    files = {path.relative_to(_PACKAGE).as_posix(): path for path in _PACKAGE.rglob("*")}
    lines = [f"{library} {version(library)}" for library in _LIBRARIES]
    for name, path in sorted(files.items()):
        if _can_change_a_result(name) and path.is_file():
            content = path.read_bytes().replace(b"\r\n", b"\n")
            lines.append(f"{name} {sha256(content).hexdigest()}")
    return sha256("\n".join(lines).encode()).hexdigest()


def _can_change_a_result(name: str) -> bool:
    parts = name.split("/")
    is_cache = name.endswith(_CACHE_ENDINGS) or any(part.startswith((".", "__pycache__")) for part in parts)
    return parts[0] not in _PRESENTATION and not is_cache
