"""Writing files without losing any, and reading NumPy's files without trusting them."""

import errno
import io
import json
import math
import os
import shutil
import sys
import tempfile
import time
import uuid
import zipfile
import zlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from itertools import count, permutations
from pathlib import Path
from tokenize import TokenError
from typing import IO, Any, TypeAlias

import numpy as np

from qptwin._arrays import Array
from qptwin._errors import InputError, printable, quoted
from qptwin._overwrite import is_copy, would_lose

PathLike: TypeAlias = str | os.PathLike[str]

MAX_FILE_BYTES = 2**30
MAX_EXPANSION = 50
"""How many times its size a zip file may unpack to, beyond some spare bytes. Real ones stay below 30."""
_REPLACE_PAUSES = (0, 0.02, 0.1, 0.4)
_MAX_ARCHIVE_BYTES = 2**32
_SPARE_ARCHIVE_BYTES = 2**25


def check_readable(path: PathLike, limit: int = MAX_FILE_BYTES) -> Path:
    """The path of a file that exists, is not empty and is not too large. Nothing is read."""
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


@contextmanager
def explain_write_errors(path: PathLike) -> Iterator[None]:
    """Turn the system's refusal to write into an `InputError` that names the output."""
    try:
        yield
    except OSError as error:
        raise InputError(f"{path}: cannot write it: {error.strerror}.") from error


def check_output(path: PathLike, inputs: Iterable[PathLike | None] = ()) -> Path:
    """The path of an output, if it can be a file and is none of the inputs. Call it before the work."""
    file = Path(path)
    with explain_write_errors(file):
        if file.exists() and not file.is_file():
            raise InputError(f"{file}: this is a {'folder' if file.is_dir() else 'device'}; name a file to write.")
        if not (folder := _nearest_parent(file)).is_dir():
            raise InputError(f"{file}: cannot write it: a part of the path is not a folder.")
        for name in file.parts:
            (folder / name).exists()  # raises if the name is too long, also below a folder that is yet to be made
        if file.exists() and any(i is not None and is_there(i) and file.samefile(i) for i in inputs):
            raise InputError(f"{file}: this is also an input, which is never overwritten. Choose another name.")
    return file


def check_outputs(outputs: Mapping[str, PathLike | None], inputs: Sequence[PathLike | None] = ()) -> None:
    """Refuse a command's outputs, given by flag, unless every one can be written and none is in another's way."""
    files = {flag: check_output(path, inputs) for flag, path in outputs.items() if path is not None}
    for file in files.values():
        with explain_write_errors(file):
            tempfile.TemporaryFile(dir=_nearest_parent(file)).close()
    for (flag, file), (other_flag, other) in permutations(files.items(), 2):
        if is_within(other, file) or (file.exists() and other.exists() and file.samefile(other)):
            raise InputError(f"{flag} and {other_flag} name the same file, {file}. Give each a name of its own.")


def is_within(path: PathLike, folder: PathLike) -> bool:
    return Path(os.path.realpath(path)).is_relative_to(os.path.realpath(folder))


def _nearest_parent(file: Path) -> Path:
    return next(parent for parent in Path(os.path.realpath(file)).parents if parent.exists())


@contextmanager
def atomic_writer(path: PathLike, *, overwrite: bool = False) -> Iterator[IO[bytes]]:
    """A binary stream whose content replaces `path`, or the file that it links to, once all of it is on disk.

    If that would lose something, the old file is first kept under another name, unless `overwrite` is given.
    """
    file = check_output(path)
    file = Path(os.path.realpath(file)) if file.is_symlink() else file
    with explain_write_errors(path), _draft_beside(file) as draft:
        with _open_like(draft, file) as stream:
            yield stream
        if not overwrite and would_lose(file, draft):
            _keep_copy(file)
        if file.exists() and file.stat().st_nlink > 1 and os.access(file, os.W_OK):
            # A rename would cut the hard links. If this copy fails, the whole new file stays behind.
            whole = draft.rename(draft.with_suffix(".whole"))
            shutil.copyfile(whole, file)
            whole.unlink()
        else:
            _replace(file, draft)


def _replace(file: Path, draft: Path) -> None:
    """Rename the draft to the file. It retries, since Windows refuses while a virus scanner has the file open."""
    for pause in _REPLACE_PAUSES:
        time.sleep(pause)
        with suppress(PermissionError):
            draft.replace(file)
            return
    raise PermissionError(errno.EACCES, "it is protected, or open in another program")


@contextmanager
def _draft_beside(file: Path) -> Iterator[Path]:
    """A new name in the folder of `file`. Whatever has that name in the end is deleted."""
    draft = file.with_name(f".{uuid.uuid4().hex}.partial")
    file.parent.mkdir(parents=True, exist_ok=True)
    try:
        yield draft
    finally:
        draft.unlink(missing_ok=True)


@contextmanager
def _open_like(new: Path, old: Path) -> Iterator[IO[bytes]]:
    """A stream to a new file with the owner and permissions of `old`, as far as allowed. It is synced on closing."""
    with new.open("xb") as stream:
        with suppress(OSError, AttributeError):  # Windows has no chown
            os.chown(new, -1, old.stat().st_gid)
            os.chown(new, old.stat().st_uid, -1)
        with suppress(OSError):
            shutil.copystat(old, new)
        yield stream
        stream.flush()
        os.fsync(stream.fileno())


def _keep_copy(file: Path) -> None:
    """Copy a file to a free name that `*.csv` does not match, unless such a copy is there, and say so."""
    names = (file.with_name(f"{file.name}.kept-{number}") for number in count(1))
    kept = next(name for name in names if not os.path.lexists(name) or is_copy(name, file))
    with _draft_beside(file) as draft:
        with file.open("rb") as old, _open_like(draft, file) as stream:
            shutil.copyfileobj(old, stream)
        draft.replace(kept)
    print(printable(f"note: {file} is replaced. What it held is kept as {kept}."), file=sys.stderr)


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
    """Write arrays as one flat `.npy` array, piece by piece, since a five-qubit result's numbers take 200 MB."""
    shape = (sum(piece.size for piece in pieces),)
    np.lib.format.write_array_header_1_0(stream, {"descr": "<f8", "fortran_order": False, "shape": shape})
    for piece in pieces:
        stream.write(np.ravel(piece).astype("<f8", copy=False).data)


class BoundedZip:
    """A zip file that unpacks no more than its size accounts for, and never more than `limit`."""

    def __init__(self, stream: IO[bytes], limit: int, spare: int) -> None:
        self.allowance = self._left = min(limit, spare + MAX_EXPANSION * stream.seek(0, os.SEEK_END))
        self._zip = zipfile.ZipFile(stream)
        self.names = self._zip.namelist()

    def open(self, name: str) -> IO[bytes]:
        member = self._zip.getinfo(name)
        if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):  # no other can be read in pieces
            raise ValueError("it is packed by another method than deflate")
        self._left -= member.file_size
        if self._left < 0:
            raise ExpansionError(f"it unpacks to more than {self.allowance >> 20:,} MiB, the limit for its size")
        return self._zip.open(member)

    def read(self, name: str) -> bytes:
        with self.open(name) as stream:  # without a size, zipfile unpacks all of a member that understates its own
            return stream.read(self._zip.getinfo(name).file_size)


class ExpansionError(ValueError):
    """A packed file that is far larger inside than outside."""


class _ForeignError(Exception):
    """An archive that is sound, but not for this reader."""


@contextmanager
def open_archive(path: PathLike, kind: str, newest: int) -> Iterator[tuple[dict[str, Any], dict[str, Array]]]:
    """The header and arrays of an archive. A missing or wrong field in the `with` block counts as damage."""
    file = check_readable(path, _MAX_ARCHIVE_BYTES)
    try:
        with file.open("rb") as stream:
            archive = BoundedZip(stream, _MAX_ARCHIVE_BYTES, _SPARE_ARCHIVE_BYTES)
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
            names = [name for name in archive.names if name.endswith(".npy")]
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
