"""Numbers, outcomes and names as people and spreadsheets write them."""

import re
import unicodedata
from collections.abc import Sequence

import numpy as np

from qptwin._arrays import Array
from qptwin._errors import UNEQUAL_SIZES, InputError, plural, quoted

LEAKED = -1
BLANKS = ("", "-", "–", "nan", "n/a", "na", "none", "null")
LARGEST_SIGNAL = 1e100

_GROUPED = {mark: re.compile(rf"[1-9][0-9]{{0,2}}(?:{re.escape(mark)}[0-9]{{3}})+") for mark in ".,"}
_SPACED = re.compile(r"[0-9]{1,3}(?:[ '’][0-9]{3})+(?:[.,][0-9]+)?")
_NUMBER = re.compile(r"[+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?")
_ACCOUNTING_NEGATIVE = re.compile(r"\((.+)\)|(.+)-")
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\x1a"))
_FULL_WIDTH = {code + 0xFEE0: code for code in range(0x21, 0x7F)}
_FORMULA = ("=", "+", "-", "@", "'", "#")


def tidy(text: str) -> str:
    """A cell without stray or invisible spaces, and without the marks that keep it from being read as a formula."""
    if text.isascii() and text.isalnum():
        return text
    if not text.isascii():
        text = unicodedata.normalize("NFC", text).translate(_FULL_WIDTH)
    text = " ".join(text.translate(_INVISIBLE).split())
    if text.startswith('="') and text.endswith('"'):
        return text[2:-1]
    return text[1:] if text.startswith("'") and (text[1:].startswith(_FORMULA) or text[1:].isdigit()) else text


def inert(text: str) -> str:
    """Text for a CSV cell, marked so that a spreadsheet will not run it as a formula. `tidy` undoes that."""
    text = " ".join(text.split())
    return f"'{text}" if text.startswith(_FORMULA) else text


def run_labels(labels: list[str]) -> list[str]:
    """The labels, with run numbers that a spreadsheet has turned into 3.0 or 3.00E+00 restored."""
    if not all(re.fullmatch(r"[0-9]{1,15}([.,][0-9]+)?([eE]\+?0?[0-9])?", label) for label in labels):
        return labels
    values = [float(label.replace(",", ".")) for label in labels]
    if not all(value.is_integer() for value in values) or len(set(values)) < len(values):
        return labels
    return [label if label.isdigit() else str(int(value)) for label, value in zip(labels, values, strict=True)]


def decimal_mark(cells: Sequence[str], *, whole: bool, delimiter: str = "") -> str | None:
    """Whether "." or "," is the decimal mark in these cells, or None if they could be read either way."""
    marked = {mark: [cell for cell in cells if mark in cell] for mark in ".,"}
    for cell in marked["."]:
        if "," in cell:
            return "." if cell.rfind(".") > cell.rfind(",") else ","
    for mark in ".,":
        if not all(map(_GROUPED[mark].fullmatch, marked[mark])):
            return mark
    for mark, other in ".,", ",.":
        if any(cell.count(mark) > 1 for cell in marked[mark]):  # as in 9,799,000
            return other
    if whole and delimiter == "," and not marked["."]:  # a locale with decimal commas parts cells otherwise
        return "."
    if not marked[","] and not (whole and marked["."]):
        return "."
    # Every marked cell looks like 9,822. Small numbers with no mark beside them show that it groups thousands.
    plain = [cell for cell in cells if cell.isdigit()]
    grouping = bool(plain) and max(map(len, plain)) <= 3
    if (marked["."] and marked[","]) or whole != grouping:
        return None
    return "." if whole and marked[","] else ","


def number(text: str, mark: str | None, *, whole: bool, signed: bool = False) -> float:
    """The number in a cell, not negative unless `signed`. An error's message continues a sentence about the cell."""
    if not text:
        raise InputError("is empty. Write 0 for an outcome that never came up.")
    cleaned = text.replace("−", "-")
    if signed and (match := _ACCOUNTING_NEGATIVE.fullmatch(cleaned)):
        cleaned = f"-{match[1] or match[2]}"
    scale = 0.01 if cleaned.endswith("%") and not whole else 1
    cleaned = cleaned if scale == 1 else cleaned[:-1].rstrip()
    if _SPACED.fullmatch(cleaned):
        cleaned = re.sub("[ '’]", "", cleaned)
    if mark is None and ("." in cleaned or "," in cleaned):
        raise InputError("is ambiguous: its mark may be a decimal point or group thousands. Save it without grouping.")
    other = "," if mark == "." else "."
    integer, point, fraction = cleaned.partition(mark or ".")
    if _GROUPED[other].fullmatch(integer):
        integer = integer.replace(other, "")
    cleaned = integer + ("." if point else "") + fraction
    if other in integer or not _NUMBER.fullmatch(cleaned) or abs(float(cleaned)) == float("inf"):
        raise InputError("is not a number.")
    value = float(cleaned) * scale
    if value < 0 and not signed and (whole or value < -1e-12):
        raise InputError("is negative.")
    if whole and not value.is_integer():
        raise InputError("is not a whole number. Probabilities and intensities go in columns p0, p1, ….")
    if abs(value) > (2**53 if whole else LARGEST_SIGNAL):
        raise InputError(f"is past the limit of {'2^53' if whole else LARGEST_SIGNAL}.")
    return value if signed else max(value, 0.0)


def real_number(text: str) -> float | None:
    """The number in a cell that may hold anything, with either decimal mark; or None."""
    cleaned = text.replace("−", "-").replace(",", ".")
    return float(cleaned) + 0.0 if _NUMBER.fullmatch(cleaned) and abs(float(cleaned)) < 1e300 else None


def outcome_digits(text: str) -> str:
    """The digits of an outcome written as 01, |01>, 0b01, 0 1 or, by a spreadsheet, 1.0 or 1.1E+01."""
    if re.fullmatch(r"[012](?:[.,][012]{1,9})?[eE]\+0?[0-9]", text):
        text = f"{real_number(text):.9f}"
    match = re.fullmatch(r"(?:0b|\|)?([0-9]{1,64})(?:[>⟩]|[.,]0+)?", text.replace(" ", ""))
    if match is None:
        raise InputError(f"{quoted(text)} is not an outcome. Outcomes look like 0, 1, 01 or 110.")
    return match[1]


def outcome_index(digits: str, qubits: int, levels: int = 2) -> int:
    """The index of an outcome whose leading zeros may be gone, or `LEAKED` if a qubit was in level 2."""
    if len(digits) > qubits:
        raise InputError(
            f"the outcome {quoted(digits)} has {len(digits)} digits, but the pulses are for {qubits}. "
            "If some digits are spare, name the others with --bits."
        )
    if not set(digits) <= set("012"):
        raise InputError(f"the outcome {quoted(digits)} must be bits, one a qubit, or 2 for a leaked qubit.")
    return LEAKED if str(levels) in digits else int(digits, levels)


def spare_bits_error(outcomes: Sequence[str], counts: Array, qubits: int) -> InputError:
    """The refusal of outcomes with too many digits. It names those that vary in `counts` [circuit, outcome]."""
    width = max(map(len, outcomes))
    ones = np.array([[digit == "1" for digit in text.zfill(width)] for text in outcomes])
    shares = counts @ ones / np.maximum(counts.sum(axis=1, keepdims=True), 1e-300)
    lively = np.sort(np.argsort(-shares.std(axis=0), kind="stable")[:qubits])
    which = "that digit changes" if qubits == 1 else "those digits change"
    return InputError(
        f"the outcomes have {width} digits, but the pulses are for {plural(qubits, 'qubit')}. To sum over spare "
        f"digits, name each qubit's, as in --bits {','.join(map(str, lively))}: {which} most with the circuit. "
        f'The outcome of a mid-circuit measurement goes in a column "mid". {UNEQUAL_SIZES}'
    )
