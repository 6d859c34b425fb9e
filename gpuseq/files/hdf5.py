"""Whole HDF5 files to and from arrays, with a checksum on everything."""

import io
from collections.abc import Iterable, Mapping
from pathlib import Path

import h5py
import numpy as np

from gpuseq.errors import InputError
from gpuseq.support.arrays import Array

LARGEST_COMPRESSED = 2**20  # bytes of a dataset; compressing more would make saves slow
SIGNATURE = b"\x89HDF\r\n\x1a\n"


def to_bytes(kind: str, version: int, datasets: Mapping[str, Array]) -> bytes:
    """Built in memory, so that a full disk is an ordinary error of ours and not a state of the HDF5 library."""
    buffer = io.BytesIO()
    with h5py.File(buffer, "w", libver=("v110", "v110")) as file:  # this layout checksums its own structure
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


def read_datasets(path: Path, kind: str, names: Mapping[int, Iterable[str]]) -> dict[str, Array]:
    """The datasets that `names` lists for the file's format version. Raises InputError, naming the file.

    It is read through one descriptor, so a writer may replace it meanwhile.
    """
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
            except Exception as error:  # h5py reports damage as any of half a dozen kinds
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
