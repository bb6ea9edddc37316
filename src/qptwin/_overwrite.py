"""Whether an output would destroy something in the file that it replaces.

Simulated counts look like measured ones, and a mark inside them would be in the way of other programs. So the digests
of simulated outputs are listed in the user's cache. Without that list, the worst outcome is a needless copy.
"""

import csv
import hashlib
import os
import re
import zlib
from collections import Counter
from contextlib import suppress
from pathlib import Path

_DERIVED = {
    "results": rb'\{"kind": "qptwin results"',
    "twin": rb'\{"kind": "qptwin twin"',
    "table": rb"(\xef\xbb\xbf)?label,process,run,method,(correction,best,process|best,state)_fidelity,(?![^\n]*\bmeas)",
    "report": rb"\s*<.*<title>qptwin",
    "picture": rb"\x89PNG",
}
"""How each product of an analysis begins, or its header.json."""
_HEAD_BYTES = 2**16
_FIRST_MEMBER = slice(30, 41)
"""Where a zip file has the name of its first member, if that is header.json."""


def would_lose(old: Path, new: Path) -> bool:
    """Whether `old` holds something that `new` lacks, and that qptwin did not derive or simulate."""
    if not old.exists() or not old.stat().st_size or is_copy(old, new):
        return False
    if (kind := _derived_kind(old)) is not None:
        return kind != _derived_kind(new)
    return not _is_simulated(old) and not _has_all_rows(old, new)


def _derived_kind(file: Path) -> str | None:
    with file.open("rb") as stream:
        return product_kind(stream.read(_HEAD_BYTES))


def product_kind(data: bytes) -> str | None:
    """Which product of an analysis a file is, or None. Its first bytes decide, so that a damaged one is known too."""
    head = data[:_HEAD_BYTES]
    if head.startswith(b"PK") and head[_FIRST_MEMBER] == b"header.json":
        with suppress(zlib.error):
            head = zlib.decompressobj(-zlib.MAX_WBITS).decompress(head[_FIRST_MEMBER.stop :], 100)
    return next((kind for kind, start in _DERIVED.items() if re.match(start, head, re.DOTALL)), None)


def _has_all_rows(old: Path, new: Path) -> bool:
    """Whether both are CSV tables, and `new` has every column and every row of `old`."""
    with old.open(encoding="utf-8-sig", newline="") as before, new.open(encoding="utf-8-sig", newline="") as after:
        try:
            old_rows, new_rows = csv.reader(before), csv.reader(after)
            titles = next(new_rows)
            columns = [titles.index(title) for title in next(old_rows)]
            written = Counter(hash(tuple(row[k] for k in columns)) for row in new_rows)
            return Counter(hash(tuple(row)) for row in old_rows if row) <= written
        except (ValueError, IndexError, StopIteration, csv.Error):
            return False


def record_simulated(file: str | Path) -> None:
    """Note that a file with these bytes holds no measurement."""
    with suppress(OSError):
        _simulated_list().parent.mkdir(parents=True, exist_ok=True)
        with _simulated_list().open("ab") as stream:
            stream.write(f"{file_digest(Path(file))}\n".encode())


def _is_simulated(file: Path) -> bool:
    with suppress(OSError):
        return file_digest(file).encode() in _simulated_list().read_bytes()
    return False


def _simulated_list() -> Path:
    return Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"), "qptwin", "simulated")  # noqa: PTH111


def is_copy(file: Path, other: Path) -> bool:
    return file.is_file() and file.stat().st_size == other.stat().st_size and file_digest(file) == file_digest(other)


def file_digest(file: Path) -> str:
    with file.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()
