"""The folder that holds compiled code."""

import atexit
import hashlib
import os
import shutil
import tempfile
from functools import cache
from pathlib import Path

import platformdirs

from gpuseq.support.resources import PACKAGE, shipped


@cache
def build_digest() -> str:
    """Hash the source of this installation. Results record it, and cluster workers must have the same."""
    digest = hashlib.sha256()
    for path in [*sorted(PACKAGE.rglob("*.py")), *sorted(shipped("kernels").glob("*.cu*"))]:
        digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()[:12]


@cache
def cache_folder() -> Path:
    """Return the first usable one of $GPUSEQ_CACHE_DIR, the user's cache folder, and a private temporary folder."""
    user = os.getuid() if hasattr(os, "getuid") else None
    home_cache = platformdirs.user_cache_path("gpuseq")
    chosen = os.environ.get("GPUSEQ_CACHE_DIR")
    candidates = [(Path(chosen), False)] if chosen else []
    if home_cache.is_absolute():  # it is not for a user without a home
        candidates.append((home_cache, False))
    candidates.append((Path(tempfile.gettempdir(), f"gpuseq-cache-{user}"), user is not None))
    for root, public in candidates:
        try:
            root.mkdir(mode=0o700, parents=True, exist_ok=True)
            # Cached code gets executed, so a folder that someone else could have planted is no good.
            if public and (root.lstat().st_uid != user or root.lstat().st_mode & 0o022):
                continue
            folder = root / "compiled"
            folder.mkdir(exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
        except OSError:
            continue
        return folder
    folder = Path(tempfile.mkdtemp(prefix="gpuseq-cache-"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return folder
