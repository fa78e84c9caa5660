"""Build products, kept by the hash of what they were made from."""

import hashlib
import os
import shutil
from collections.abc import Callable, Iterable
from importlib import metadata
from pathlib import Path

import platformdirs
from filelock import FileLock

import icepixel_gateware
from icepixel_common.errors import Error

#: Called with the name of each step of a build as it begins.
Progress = Callable[[str], None]


def design_sources() -> list[Path]:
    """Every file that describes the design."""
    folders = (Path(icepixel_gateware.__file__).parent, Path(__file__).parent / "icebreaker")
    return [path for folder in folders for path in sorted(folder.glob("*.py"))]


def versions(*packages: str) -> list[str]:
    return [f"{package} {metadata.version(package)}" for package in packages]


def fingerprint(sources: Iterable[Path], tools: Iterable[str]) -> str:
    """The same on every system, though git may give the sources Windows' newlines."""
    digest = hashlib.sha256()
    for source in sources:
        digest.update(source.name.encode() + b"\0" + source.read_bytes().replace(b"\r\n", b"\n"))
    for tool in tools:
        digest.update(tool.encode())
    return digest.hexdigest()[:16]


def cached(kind: str, made_from: str, make: Callable[[Path], None]) -> Path:
    """The folder that `make` fills, made only if it has not been made from that fingerprint before."""
    root = Path(os.environ.get("ICEPIXEL_CACHE") or platformdirs.user_cache_dir("icepixel")).absolute()
    folder = root / f"{kind}-{made_from}"
    if os.path.isdir(folder):
        return folder
    try:
        root.mkdir(parents=True, exist_ok=True)
        with FileLock(root / f"{kind}.lock"):
            if not folder.is_dir():
                # A failed build stays here, with its logs, until the next attempt.
                scratch = root / f"{kind}-unfinished"
                shutil.rmtree(scratch, ignore_errors=True)
                scratch.mkdir()
                make(scratch)
                scratch.rename(folder)
    except OSError as error:
        raise Error(f"Cannot build in {root}: {error}. Set ICEPIXEL_CACHE to a writable folder.") from error
    return folder
