"""Whole HDF5 files to and from arrays, with a checksum on everything."""

import errno
import io
import os
from collections.abc import Container, Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from gpuseq.errors import InputError
from gpuseq.support.arrays import Array

LARGEST_COMPRESSED = 2**20  # A dataset of more bytes is not compressed, since that would make saves slow.
MOST_READS = 5  # A file that is replaced while it is read is read again, up to this many times in all.
SIGNATURE = b"\x89HDF\r\n\x1a\n"


def to_bytes(kind: str, version: int, datasets: Mapping[str, Array]) -> bytes:
    """Build the file in memory, so that a full disk is an ordinary error of ours, and not a state of the library."""
    import h5py  # It is imported here so that a run without a file starts sooner.

    buffer = io.BytesIO()
    with h5py.File(buffer, "w", libver=("v110", "v110")) as file:  # This layout checksums its own structure.
        file.attrs["format"] = np.bytes_(kind)
        file.attrs["format_version"] = version
        for name, data in datasets.items():
            rows = min(max(2**20 // max(data[:1].nbytes, 1), 1), len(data))
            filters = {
                "fletcher32": True,
                "compression": "gzip" if data.nbytes < LARGEST_COMPRESSED else None,
                "shuffle": data.dtype.kind in "iu",
            }
            file.create_dataset(name, data=data, **({**filters, "chunks": (rows, *data.shape[1:])} if rows else {}))
    return buffer.getvalue()


def with_additions(image: bytes, sources: Iterable[Path | bytes], own: Mapping[int, Container[str]]) -> bytes:
    """Copy into a file's bytes the datasets, groups, links and attributes that users have added to other files.

    `own` names the datasets that each format version has anyway. Where two sources use one name, the first is kept.
    """
    import h5py

    def add(source: Any, target: Any, skipped: Container[str] = ()) -> None:
        for name in source.attrs.keys() - target.attrs.keys():
            target.attrs.create(name, source.attrs[name], dtype=source.attrs.get_id(name).dtype)
        for name in source if isinstance(source, h5py.Group) else ():
            link = source.get(name, getlink=True)
            # A later format may have taken the name of a user's dataset.
            kept_as = f"user_{name}" if target is file and name in ours and name not in skipped else name
            if kept_as not in list(target):
                if isinstance(link, h5py.HardLink):
                    source.copy(name, target, kept_as)
                else:
                    target[kept_as] = link  # A link is copied as it is, and never followed.
            elif all(isinstance(own, h5py.HardLink) for own in (link, target.get(kept_as, getlink=True))):
                are_groups = all(isinstance(own, h5py.Group) for own in (source[name], target[kept_as]))
                if (are_groups or name in skipped) and source[name].id not in seen:
                    seen.add(source[name].id)
                    add(source[name], target[kept_as])

    buffer = io.BytesIO(image)
    with h5py.File(buffer, "r+", libver=("v110", "latest")) as file:
        ours = set(file)
        for source in sources:
            with io.BytesIO(source) if isinstance(source, bytes) else open(source, "rb") as raw, h5py.File(raw) as old:
                seen: set[Any] = set()  # Groups may contain each other.
                add(old, file, own[int(old.attrs["format_version"])])
    return buffer.getvalue()


def read_datasets(path: Path, kind: str, names: Mapping[int, Iterable[str]]) -> dict[str, Array]:
    """Read the datasets that `names` lists for the file's format version. Raises InputError, naming the file.

    A writer may replace the file meanwhile. On a local disk, our descriptor then still reads the old one. On NFS that
    one is gone, and reading fails, so a file that was replaced is read again.
    """
    for _ in range(MOST_READS - 1):
        before = _identity(path)
        try:
            return _read_once(path, kind, names)
        except InputError as error:
            if _identity(path) == before and not _is_stale(error):
                raise
    return _read_once(path, kind, names)


def _identity(path: Path) -> tuple[int, int] | None:
    """Return what tells a file from the one that replaces it. NFS asks its server only when a file is opened."""
    try:
        with open(os.open(path, os.O_RDONLY | os.O_NONBLOCK), "rb") as file:  # A pipe must not make us wait.
            status = os.fstat(file.fileno())
    except OSError:
        return None
    return status.st_ino, status.st_mtime_ns


def _is_stale(error: BaseException | None) -> bool:
    return error is not None and (getattr(error, "errno", None) == errno.ESTALE or _is_stale(error.__context__))


def _read_once(path: Path, kind: str, names: Mapping[int, Iterable[str]]) -> dict[str, Array]:
    import h5py

    try:
        with open(path, "rb") as raw:
            head = raw.read(len(SIGNATURE))
            if head != SIGNATURE:
                problem = "is empty or cut short" if SIGNATURE.startswith(head) else "is not an HDF5 file"
                raise InputError(f"{path} {problem}, so it is not a {kind} file; it was left as it is")
            raw.seek(0)
            try:
                with h5py.File(raw, "r") as file:
                    version = file.attrs.get("format_version")
                    _check_format(path, kind, file.attrs.get("format"), version, max(names))
                    return {name: file[name][()] for name in names[int(version)]}
            except InputError:
                raise
            except Exception as error:  # h5py reports damage as any of half a dozen kinds of error.
                if _is_stale(error):
                    raise OSError(errno.ESTALE, os.strerror(errno.ESTALE)) from error
                raise damaged(path, error) from None
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None


def damaged(path: Path, cause: object) -> InputError:
    return InputError(f"{path} is cut or corrupt, and was left as it is ({str(cause).splitlines()[0][:120]})")


def _check_format(path: Path, kind: str, name: object, version: object, newest: int) -> None:
    if not isinstance(name, bytes | str) or name not in (kind, kind.encode()):
        raise InputError(f"{path} is an HDF5 file, but not a {kind} file; it was left as it is")
    if not isinstance(version, int | np.integer):
        raise damaged(path, "it has no format version")
    if version > newest:
        raise InputError(f"{path} has format {version}, newer than this gpuseq's {newest}: upgrade gpuseq")
