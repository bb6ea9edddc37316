"""Writing files without losing any, and reading NumPy's files without trusting them."""

import io
import json
import math
import os
import uuid
import zipfile
import zlib
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from tokenize import TokenError
from typing import IO, Any, TypeAlias

import numpy as np

from qptwin._arrays import Array
from qptwin._errors import InputError, quoted
from qptwin._overwrite import check_kind, check_replacement, seal

PathLike: TypeAlias = str | os.PathLike[str]

MAX_FILE_BYTES = 2**30


def check_readable(path: PathLike, limit: int = MAX_FILE_BYTES) -> Path:
    """Refuse a file that is absent, empty or too large, before anything is read."""
    file = Path(path)
    try:
        size = file.stat().st_size
    except OSError as error:
        raise InputError(f"{file}: cannot read it: {error.strerror}.") from error
    if not file.is_file():
        raise InputError(f"{file}: this is not a file.")
    if size == 0:
        raise InputError(f"{file}: the file is empty.")
    if size > limit:
        raise InputError(f"{file}: the file has {size / 2**20:,.0f} MiB; the limit is {limit >> 20:,} MiB.")
    return file


def is_there(path: PathLike) -> bool:
    """Whether a file exists. The text may be something else, such as a gate name that is too long for a path."""
    return os.path.exists(path)  # noqa: PTH110


def check_output(path: PathLike, inputs: Iterable[PathLike | None] = (), kind: str | None = None) -> Path:
    """Refuse an output that cannot be made, is one of the inputs, or is not of this `kind`. Call it before the work."""
    file = Path(path)
    try:
        if file.exists() and not file.is_file():
            raise InputError(f"{file}: this is a {'folder' if file.is_dir() else 'device'}; name a file to write.")
        if not next(parent for parent in file.absolute().parents if parent.exists()).is_dir():
            raise InputError(f"{file}: cannot write it: a part of the path is not a folder.")
        if file.exists() and any(i is not None and is_there(i) and file.samefile(i) for i in inputs):
            raise InputError(f"{file}: this is also an input, which is never overwritten. Choose another name.")
        if kind is not None:
            check_kind(file, kind)
    except OSError as error:
        raise InputError(f"{file}: cannot write it: {error.strerror}.") from error
    return file


@contextmanager
def atomic_writer(path: PathLike, *, overwrite: bool = False) -> Iterator[IO[bytes]]:
    """A binary stream whose content replaces `path` only once all of it is on disk.

    It replaces neither a file of another kind nor a user's data. With `overwrite` it does, and what it writes then
    counts as the user's own.
    """
    file = check_output(path)
    partial = file.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        file.parent.mkdir(parents=True, exist_ok=True)
        try:
            with partial.open("wb") as stream:
                yield stream
                stream.flush()
                os.fsync(stream.fileno())
            if not overwrite:
                check_replacement(file, partial)
                seal(partial)
            partial.replace(file)
        finally:
            partial.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"{file}: cannot write it: {error.strerror}.") from error


def write_text(path: PathLike, text: str) -> None:
    with atomic_writer(path) as stream:
        stream.write(text.encode())


def _parse_npy(data: bytes) -> Array:
    """A numeric array, allocated only if the bytes that its header promises are there."""
    stream = io.BytesIO(data)
    first_version = np.lib.format.read_magic(stream) == (1, 0)
    header = np.lib.format.read_array_header_1_0 if first_version else np.lib.format.read_array_header_2_0
    shape, fortran, dtype = header(stream)
    if dtype.kind not in "biufc":
        raise ValueError(f"it holds {dtype} values, not numbers")
    if math.prod(shape) * dtype.itemsize != len(data) - stream.tell():
        raise ValueError("its size does not match its header")
    flat = np.frombuffer(data, dtype, offset=stream.tell())
    return flat.reshape(shape, order="F" if fortran else "C")


def load_npy(path: PathLike) -> Array:
    file = check_readable(path)
    try:
        return _parse_npy(file.read_bytes())
    except (ValueError, TypeError, OSError, SyntaxError, TokenError) as error:
        raise InputError(f"{file}: not a NumPy .npy file of numbers: {error}.") from error


def save_archive(
    path: PathLike,
    kind: str,
    version: int,
    header: Mapping[str, Any],
    arrays: Mapping[str, Array | list[Array]],
    *,
    overwrite: bool = False,
) -> None:
    """Write a zip of `header.json` and one `.npy` file an array. Equal content gives equal bytes.

    A list of arrays is stored as one run of doubles.
    """
    text = json.dumps({"kind": kind, "format": version, **header}, allow_nan=False)
    with atomic_writer(path, overwrite=overwrite) as stream, zipfile.ZipFile(stream, "w") as archive:
        # The lightest compression takes half the time, and makes a file of many results 6 % larger.
        archive.writestr(zipfile.ZipInfo("header.json"), text, zipfile.ZIP_DEFLATED, compresslevel=1)
        for name, array in arrays.items():
            with archive.open(zipfile.ZipInfo(f"{name}.npy"), "w", force_zip64=True) as member:
                if isinstance(array, list):
                    _write_joined(member, array)
                else:
                    np.lib.format.write_array(member, np.asarray(array), allow_pickle=False)


def _write_joined(stream: IO[bytes], pieces: list[Array]) -> None:
    """Piece by piece, since a five-qubit result's numbers take 200 MB."""
    shape = (sum(piece.size for piece in pieces),)
    np.lib.format.write_array_header_1_0(stream, {"descr": "<f8", "fortran_order": False, "shape": shape})
    for piece in pieces:
        stream.write(np.ravel(piece).astype("<f8", copy=False).data)


class _ForeignError(Exception):
    """An archive that is sound, but not for this reader."""


@contextmanager
def open_archive(path: PathLike, kind: str, newest: int) -> Iterator[tuple[dict[str, Any], dict[str, Array]]]:
    """The header and arrays of an archive. A missing or wrong field in the `with` block counts as damage."""
    file = check_readable(path, 4 * MAX_FILE_BYTES)
    try:
        with zipfile.ZipFile(file) as archive:
            if sum(member.file_size for member in archive.infolist()) > 4 * MAX_FILE_BYTES:
                raise ValueError("it unpacks to more than 4 GiB")
            header = json.loads(archive.read("header.json"))
            if header["kind"] != kind:
                raise _ForeignError(f"{file}: this is a {str(header['kind'])[:60]!r} file, not a {kind} file.")
            if type(header["format"]) is not int or header["format"] < 1:
                raise ValueError(f"it has the format {quoted(header['format'])}")
            if header["format"] > newest:
                raise _ForeignError(
                    f"{file}: a newer qptwin wrote this file, in format {header['format']}. This one reads formats "
                    f"up to {newest}. Upgrade qptwin."
                )
            names = [name for name in archive.namelist() if name.endswith(".npy")]
            arrays = {name.removesuffix(".npy"): _parse_npy(archive.read(name)) for name in names}
        yield header, arrays
    except _ForeignError as error:
        raise InputError(str(error)) from None
    except (
        zipfile.BadZipFile, zlib.error, ValueError, LookupError, TypeError, AttributeError, OSError,
        EOFError, RuntimeError, ArithmeticError, SyntaxError, TokenError,
    ) as error:  # fmt: skip
        cause = f"{error} is missing" if isinstance(error, KeyError) else str(error).rstrip(".")
        raise InputError(f"{file}: damaged, or not a {kind} file that can be read: {cause}.") from error
