"""The bytes of a user's file, and their decoding."""

import io
import json
from dataclasses import dataclass
from typing import Any

from qptwin._errors import InputError
from qptwin._files import PathLike, check_readable
from qptwin._overwrite import product_kind

_MARKED = ("utf-8-sig", "utf-16", "utf-32")
"""What `json.detect_encoding` gives for text that begins with a byte-order mark."""
GUESSED_ENCODING = "cp1252"
_NOT_COUNTS = {
    "results": "results, not counts. It is for qptwin export, qptwin compare and load_results",
    "twin": "a twin, not counts. Give it with --twin",
}


@dataclass(frozen=True)
class Source:
    """A file's name and content. It can be sent to a worker that does not see the same disk."""

    name: str
    data: bytes

    @staticmethod
    def of(path: PathLike) -> "Source":
        file = check_readable(path)
        try:
            return Source(str(path), file.read_bytes())
        except OSError as error:
            raise InputError(f"{file}: cannot read it: {error.strerror}.") from error

    @property
    def is_zip(self) -> bool:
        """Whether this is a zip file, as a workbook is."""
        return self.data.startswith(b"PK\x03\x04")

    @property
    def is_npz(self) -> bool:
        """Whether this is a zip file whose first member is a NumPy array."""
        name = self.data[30 : 30 + int.from_bytes(self.data[26:28], "little")]
        return self.is_zip and name.endswith(b".npy")

    def encoding(self) -> str:
        """The text's encoding: by its byte-order mark or its zero bytes, or else UTF-8 or the Western code page."""
        self.refuse_unreadable()
        if self.is_zip:
            raise InputError(f"{self.name}: this is a workbook or another zip file, and this needs plain text.")
        if (name := json.detect_encoding(self.data)) in _MARKED:
            return name
        head = self.data[:4000]
        for zeros, name in (head[1::2], "utf-16-le"), (head[::2], "utf-16-be"):
            if zeros.count(0) > 0.6 * len(zeros) > 0:
                return name
        if b"\0" in head:
            raise InputError(f"{self.name}: this is not a text file: it holds zero bytes. Save it as plain text.")
        try:
            _ = self.data.isascii() or self.data.decode()
        except UnicodeDecodeError:
            return GUESSED_ENCODING
        return "utf-8"

    def refuse_unreadable(self) -> None:
        """Refuse by name the kinds of file that no reader of data takes."""
        if self.data.startswith(b"\xd0\xcf\x11\xe0"):
            raise InputError(f"{self.name}: this is an old .xls or a protected workbook. Save it as .xlsx or CSV.")
        if self.data.startswith(b"\x1f\x8b"):
            raise InputError(f"{self.name}: this file is packed with gzip. Unpack it first.")
        if (kind := product_kind(self.data)) in _NOT_COUNTS:
            raise InputError(f"{self.name}: this file holds {_NOT_COUNTS[kind]}.")
        # The mark of HDF5 may follow a block of the user's, as in MATLAB's files.
        if any(self.data.startswith(b"\x89HDF\r\n\x1a\n", start) for start in (0, 512, 1024, 2048)):
            raise InputError(
                f"{self.name}: this is an HDF5 file, whose layout only your lab knows. Load its arrays with h5py and "
                'give them to qptwin.from_iq or qptwin.Counts. See "HDF5 files" in the manual, how-to/iq-points.'
            )

    def lines(self) -> io.TextIOWrapper:
        """The text, with any kind of line end turned into a newline."""
        return io.TextIOWrapper(io.BytesIO(self.data), self.encoding(), errors="replace")

    def json(self) -> Any:
        """The content as plain JSON. No class that a file names is ever built."""
        try:
            return json.load(self.lines(), object_pairs_hook=self._object)
        except json.JSONDecodeError as error:
            raise InputError(f"{self.name}, line {error.lineno}: not valid JSON: {error.msg}.") from error
        except InputError:
            raise
        except (RecursionError, ValueError) as error:
            raise InputError(f"{self.name}: the JSON nests too deeply or has an overlong number.") from error

    def _object(self, pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        merged = dict(pairs)
        if len(merged) < len(pairs):
            raise InputError(f"{self.name}: a JSON object has the same key twice, so one value would be lost.")
        return merged
