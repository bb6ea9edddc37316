"""Which files an output may replace: one of its own kind, unless that holds a user's data.

Counts and arrays look alike whoever made them, and a mark inside them would be in the way of other programs. So the
last digits of the modification time of such an output are a checksum of its content: its seal. A file that was edited,
copied or made elsewhere has no seal, and is kept.
"""

import codecs
import filecmp
import hashlib
import os
import re
import zlib
from contextlib import suppress
from pathlib import Path

from qptwin._errors import InputError

COUNTS, RESULTS, TWIN = "a counts file", "a results file", "a twin"
REPORT, PICTURE, ARRAY = "a report", "a PNG picture", "a NumPy array"
TABLE = "a table of results"
_OTHER = "a file of another kind"
_USERS_DATA = (COUNTS, ARRAY)

_COUNTS_HEADER = re.compile(rb"(?m)^(?=.*\bprep).*\bmeas")
_RESULTS_HEADER = b"label,process,run,method,correction,best,process_fidelity,"
_HEAD_BYTES = 2**16
_FIRST_MEMBER = slice(30, 41)
"""Where a zip file has the name of its first member, if that is header.json."""
_TICK_NS, _SEAL_TICKS = 100, 10**5
"""NTFS keeps times to 100 ns. A seal moves the time by less than 10 ms."""


def kind_of(file: Path) -> str:
    """What a file is, by its first bytes, so that a damaged one is known too."""
    with file.open("rb") as stream:
        head = stream.read(_HEAD_BYTES)
    if head.startswith(b"PK") and head[_FIRST_MEMBER] == b"header.json":
        with suppress(zlib.error):
            header = zlib.decompressobj(-zlib.MAX_WBITS).decompress(head[_FIRST_MEMBER.stop :], 100)
            return RESULTS if b'"qptwin results"' in header else TWIN if b'"qptwin twin"' in header else _OTHER
    for start, kind in (b"\x89PNG", PICTURE), (b"\x93NUMPY", ARRAY), (b"PK", "a workbook or an archive"):
        if head.startswith(start):
            return kind
    text = head.replace(b"\0", b"").lower()
    if text.lstrip().startswith(b"<"):
        return REPORT if b"<title>qptwin" in text else _OTHER
    if is_results_table(text) and not _COUNTS_HEADER.match(text):  # its warnings may speak of prep and meas
        return TABLE
    is_table = not text.startswith((b"{", b"[")) and _COUNTS_HEADER.search(text[:4000])
    return COUNTS if is_table else _OTHER


def is_results_table(data: bytes) -> bool:
    return data.startswith((_RESULTS_HEADER, codecs.BOM_UTF8 + _RESULTS_HEADER))


def check_kind(file: Path, kind: str) -> None:
    """Refuse to put one kind of file in the place of another."""
    if file.exists() and file.stat().st_size and (found := kind_of(file)) != kind:
        raise InputError(
            f"{file}: this is {found}, which {'this output' if kind == _OTHER else kind} never replaces. "
            "Choose another name, or delete the file first."
        )


def check_replacement(file: Path, new: Path) -> None:
    """Refuse to put the file `new` in the place of `file`, if something would be lost."""
    if not file.exists() or not file.stat().st_size:
        return
    check_kind(file, kind := kind_of(new))
    if kind in _USERS_DATA and not _is_sealed(file) and not filecmp.cmp(file, new, shallow=False):
        raise InputError(
            f"{file}: this is {kind} that may hold measured data: it is not just as qptwin left it. "
            "Choose another name, or delete the file first."
        )


def seal(file: Path) -> None:
    """Mark an output as one that the next may replace."""
    if kind_of(file) in _USERS_DATA:
        status = file.stat()
        ticks = status.st_mtime_ns // _TICK_NS
        with suppress(OSError):  # some network drives refuse
            os.utime(file, ns=(status.st_atime_ns, (ticks + (_checksum(file) - ticks) % _SEAL_TICKS) * _TICK_NS))


def _is_sealed(file: Path) -> bool:
    return file.stat().st_mtime_ns % (_SEAL_TICKS * _TICK_NS) == _checksum(file) * _TICK_NS


def _checksum(file: Path) -> int:
    """Never 0, which a file system with coarse times would give every file."""
    with file.open("rb") as stream:
        return 1 + int.from_bytes(hashlib.file_digest(stream, "sha256").digest()) % (_SEAL_TICKS - 1)
