"""Replacing a file so that a kill or a full disk leaves either the old one or the new one, whole."""

import contextlib
import errno
import glob
import os
import secrets
import shutil
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import BinaryIO

from gpuseq.errors import RunError


def replace_file(path: Path, data: bytes, before_rename: Callable[[], None] = lambda: None) -> None:
    with replacing(path, before_rename) as file:
        file.write(data)


@contextlib.contextmanager
def replacing(path: Path, before_rename: Callable[[], None] = lambda: None) -> Iterator[BinaryIO]:
    """Give a draft to write, and then put it in the place of `path`, durably."""
    draft = path.with_name(f".{path.name}.{secrets.token_hex(4)}.draft")
    existed = path.exists()
    try:
        with open(draft, "xb") as file:
            if existed:
                _copy_access(path, draft)
            yield file
            file.flush()
            os.fsync(file.fileno())
        before_rename()
        os.replace(draft, path)
        _sync_folder(path.parent)
    except OSError as error:
        kept = "; its last save is whole" if existed else ""
        raise RunError(f"cannot save {path}: {error.strerror}{kept}") from None
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()


def _copy_access(original: Path, draft: Path) -> None:
    """Give the draft the original's group, owner, mode and extended attributes, as far as this user may."""
    with contextlib.suppress(OSError):
        status = original.stat()
        os.chown(draft, -1, status.st_gid)
        os.chown(draft, status.st_uid, -1)  # Only root may give a file away, so this comes second.
    with contextlib.suppress(OSError):
        shutil.copystat(original, draft)  # Access control lists are among the extended attributes.
        os.utime(draft)


def remove_drafts(path: Path) -> None:
    """Remove the drafts that a killed writer of `path` left. Only the holder of its lock may do this."""
    for draft in path.parent.glob(f".{glob.escape(path.name)}.????????.draft"):
        with contextlib.suppress(OSError):
            draft.unlink()


def _sync_folder(folder: Path) -> None:
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP):  # Some network file systems cannot sync a folder.
            raise
    finally:
        os.close(descriptor)
