"""Preparations and measurements that are named by their state or basis, such as Z+, +i, D or X, and not by a pulse."""

import re
from collections.abc import Collection
from dataclasses import dataclass, field

import numpy as np

from qptwin._errors import InputError, quoted
from qptwin.experiment.design import Design
from qptwin.experiment.probe_labels import (
    BASIS_PULSES,
    MAX_STATE_QUBITS,
    is_pauli_string,
    label_qubits,
    observable_label,
    standard_setting,
)
from qptwin.quantum.gates import gate_qubits, is_gate_name, standard_name, two_degree_doubt

# For each eigenstate: the pulse that makes it of |0⟩, and the pulse that brings it to the outcome 0.
_PULSES = {
    "Z+": {"prep": "I", "meas": "I"},
    "Z-": {"prep": "X180", "meas": "X180"},
    "X+": {"prep": "Y90", "meas": "mY90"},
    "X-": {"prep": "mY90", "meas": "Y90"},
    "Y+": {"prep": "mX90", "meas": "X90"},
    "Y-": {"prep": "X90", "meas": "mX90"},
}
_KETS = {"0": "Z+", "1": "Z-", "G": "Z+", "E": "Z-", "+": "X+", "-": "X-", "+I": "Y+", "I": "Y+", "-I": "Y-"}
_LEVELS = str.maketrans("IGEF", "0012")
_POLARISATIONS = dict(zip("HVDARL", _PULSES, strict=True))
_AXES = {axis: f"{axis}+" for axis in "XYZ"} | {
    word: state
    for state in _PULSES
    for word in (state, state[::-1], state[0] + {"+": "P", "-": "M"}[state[1]])
}  # fmt: skip
_STATES = _KETS | _POLARISATIONS | _AXES
_PAIRS = {pair: _POLARISATIONS[pair[0]] for pair in ("HV", "VH", "DA", "AD", "RL", "LR")}

# How a label without spaces falls into one word a qubit. The first that covers all of it counts.
_JOINED = [re.compile(p) for p in ("[XYZ][-+PM]", "[-+][XYZ]", "[XYZ]", "[HVDARL]", "[-+]I|[-+01GEIRL]")]

# A word that is also a pulse is a state only beside another word of its family.
_Z_WORDS = {word for word in _AXES if "Z" in word}
_WITNESSES = {"H": set("VDARL"), "I": {"0"}} | dict.fromkeys(("X", "Y", "-X", "-Y"), _Z_WORDS)

_THIRD_LEVEL = re.compile(r"EF|GF|[^0-9.]_?(?:12|02)(?![0-9.])|[0-9]12$|\(1, ?2\)|(?:^|[|+-])[2F](?:$|[>⟩])")
_TRANSITION = re.compile(r"[XY](01|12|02)(?![0-9])")
_THIRD_LEVEL_HINT = "For qutrits, add --levels 3, and write pulses as X180 and X90_12."
_MEASUREMENT = re.compile(r"(?:^|[ .(])(?:M|MCM|MEAS[A-Z]*)(?:$|[ .)])")
_HANDEDNESS = (
    "H was read as |0⟩, R as (|0⟩ + i|1⟩)/√2 and L as (|0⟩ − i|1⟩)/√2. If your handedness is the other one, "
    "exchange R and L, or the channel comes out complex conjugated."
)


@dataclass(frozen=True)
class ProbeNames:
    """What the labels of one side mean: each is in `pulses`, in the standard spelling, or in `faults`."""

    pulses: dict[str, str] = field(default_factory=dict)
    faults: dict[str, str] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    are_named: bool = False
    """Whether they were read as states or bases."""

    def pulse(self, label: str) -> str:
        if label in self.faults:
            raise InputError(self.faults[label])
        return self.pulses[label]


def read_probes(preps: Collection[str], meas: Collection[str], *, expectation: bool = False) -> list[ProbeNames]:
    """The meaning of all the preparations and of all the measurements of a file.

    A side is read as pulses wherever that can give tomography. Expectation values are of observables.

    >>> [list(side.pulses.values()) for side in read_probes(["H", "V", "D"], ["Z", "X", "Y"])]
    [['I', 'X180', 'Y90'], ['I', 'mY90', 'X90']]
    """
    first = _read_side(preps, "prep", one_qubit=False, expected=False)
    one_qubit = all(label_qubits(name) == 1 for name in first.pulses.values())
    second = (
        _read_observables(meas)
        if expectation
        else _read_side(meas, "meas", one_qubit=one_qubit, expected=first.are_named)
    )
    return [first, second]


def read_state_probes(meas: Collection[str], *, one_qubit: bool, expectation: bool = False) -> ProbeNames:
    """The meaning of the measurements of states. `one_qubit` says that HV is one basis, and not two.

    >>> list(read_state_probes(["ZZ", "XY"], one_qubit=False).pulses.values())
    ['I I', 'mY90 X90']
    """
    if expectation:
        return _read_observables(meas)
    strings = {label: label.upper().replace(" ", "") for label in meas}
    if all(map(is_pauli_string, strings.values())) and {"I", "Z"} <= set("".join(strings.values())):
        pulses = {label: " ".join(BASIS_PULSES.get(axis, "I") for axis in text) for label, text in strings.items()}
        return ProbeNames(pulses, notes=("a qubit with I in its basis was taken to be read in Z.",), are_named=True)
    return _read_side(meas, "meas", one_qubit=one_qubit, expected=True)


def read_qutrit_pulses(labels: Collection[str]) -> ProbeNames:
    """The preparations or the measurements of qutrits, which are named by their pulses alone."""
    pulses, faults = {}, {}
    for label in labels:
        try:
            pulses[label] = standard_name(label, 3)
        except InputError as error:
            faults[label] = str(error)
    doubt = next(filter(None, (two_degree_doubt(label, 3) for label in pulses)), None)
    return ProbeNames(pulses, faults, () if doubt is None else (doubt,))


def read_levels(labels: Collection[str]) -> ProbeNames:
    """The preparations of calibration shots, as a digit for each qubit's level.

    >>> list(read_levels(["|02>", "g e", "X180 I"]).pulses.values())
    ['02', '01', '10']
    """
    levels, faults = {}, {}
    for label in labels:
        digits = re.sub(r"[|>⟩, ]|\.0$", "", re.sub(r"[M-]?[XY](180)?", "1", label.upper())).translate(_LEVELS)
        if re.fullmatch("[012]+", digits):
            levels[label] = digits
        else:
            faults[label] = f"{quoted(label)} is not a level of calibration shots. Write 0, 1 or 2 for each qubit."
    return ProbeNames(levels, faults)


def _is_pulses(label: str) -> bool:
    try:
        return not standard_setting(label).startswith("<")
    except InputError:
        return False


def _words(label: str, side: str, *, one_qubit: bool) -> list[str] | None:
    """The label as one state for each qubit, or None."""
    words = re.sub(r"[|>⟩,⊗]", " ", label.upper().replace("−", "-").replace("/", "")).split()
    if len(words) == 1 and words[0] not in _STATES and not (side == "meas" and one_qubit and words[0] in _PAIRS):
        parts = (pattern.findall(words[0]) for pattern in _JOINED)
        words = next((split for split in parts if "".join(split) == words[0]), [])
    known = all(word in _STATES or (side == "meas" and word in _PAIRS) for word in words)
    return words if known and 1 <= len(words) <= MAX_STATE_QUBITS else None


def _read_side(labels: Collection[str], side: str, *, one_qubit: bool, expected: bool) -> ProbeNames:
    """The meaning of the labels of "prep" or "meas": as states or bases if more of them read so, or else as pulses."""
    spelled = {label: words for label in labels if (words := _words(label, side, one_qubit=one_qubit))}
    seen = {word for words in spelled.values() for word in words}
    unsupported = {word for word, witnesses in _WITNESSES.items() if not witnesses & seen}
    named = {label: words for label, words in spelled.items() if not unsupported.intersection(words)}
    pulses = set(filter(_is_pulses, labels))
    only_named, only_pulses = named.keys() - pulses, pulses - named.keys()
    # As π pulses, X, Y and Z never leave the Z axis, so no file that can be fitted means that.
    three_axes = {word.lstrip("-") for word in seen} >= set("XYZ")
    if len(only_named) <= len(only_pulses) and (only_pulses or not named or not (three_axes or expected)):
        return _as_pulses(labels, side, named.keys(), spelled)
    kind = "a state such as 0, +i, Z+ or D" if side == "prep" else "a basis such as X, Z or HV"
    return ProbeNames(
        {label: " ".join(_PULSES[(_STATES | _PAIRS)[w]][side] for w in words) for label, words in named.items()},
        {
            label: f"{quoted(label)} is not {kind}, as the others are. "
            + (_unsupported_hint(label) or "Name all of them so, or all by their pulses.")
            for label in labels
            if label not in named
        },
        (_HANDEDNESS,) if seen & {"R", "L", "RL", "LR"} else (),
        are_named=True,
    )


def _as_pulses(labels: Collection[str], side: str, named: Collection[str], spelled: dict[str, list[str]]) -> ProbeNames:
    """The meaning of labels that are taken for pulses. `named` are those that could also be states or bases."""
    pulses, faults = {}, {}
    # X12 alone is twelve degrees. Beside X01, the digits are the levels of a transition.
    transitions = {digits for label in labels for digits in _TRANSITION.findall(label.upper())}
    if "01" in transitions and len(transitions) > 1:
        return ProbeNames(
            faults=dict.fromkeys(labels, f"pulses such as X01 and X12 address three levels. {_THIRD_LEVEL_HINT}")
        )
    other = next(filter(None, (_unsupported_hint(label) for label in labels if not _is_pulses(label))), "")
    for label in labels:
        try:
            pulses[label] = (standard_setting if side == "meas" and "<" not in label else standard_name)(label)
        except InputError as error:
            mixed = "It can name a state or basis only if all the others do." if label in named else ""
            faults[label] = f"{error} {other or mixed}".rstrip()
    doubtful = [label for label in pulses if "Y" in spelled.get(label, ())]
    for label in doubtful if doubtful and not _spans(set(pulses.values()), side) else ():
        del pulses[label]
        faults[label] = (
            "X and Y are read as π pulses, like the other pulses there, and never leave the Z axis. If they are "
            f"{'states' if side == 'prep' else 'bases'}, write Z for I, and no pulse. Half π pulses are X90 and Y90."
        )
    small = next(filter(None, map(two_degree_doubt, pulses.values())), None)
    return ProbeNames(pulses, faults, () if small is None else (f'in "{side}", {small}',))


def _spans(names: set[str], side: str) -> bool:
    """Whether the one-qubit pulses in these labels reach all three axes."""
    words = sorted({word for name in names for word in name.split() if is_gate_name(word) and gate_qubits(word) == 1})
    design = Design(words[:1000], words[:1000])
    vectors = design.state_vectors if side == "prep" else design.effect_vectors[:, 0]
    return bool(np.linalg.matrix_rank(vectors[:, 1:], 1e-6) == 3)


def _unsupported_hint(label: str) -> str:
    """The name of an experiment that is not ours, if the label looks like one."""
    if _THIRD_LEVEL.search(label.upper()) and not is_gate_name(label, 3):
        return f"A label may address a third level. {_THIRD_LEVEL_HINT}"
    if _MEASUREMENT.search(label.upper()):
        return 'A mid-circuit measurement belongs to the process, and its outcome goes in a column "mid".'
    return ""


def _read_observables(labels: Collection[str]) -> ProbeNames:
    """The meaning of observables: Pauli strings or pulses. One that can be either is a string only if all are."""
    strings = {label: text for label in labels if is_pauli_string(text := label.upper().replace(" ", ""))}
    if any(_is_pulses(label) for label in labels if label not in strings):
        strings = {label: text for label, text in strings.items() if not _is_pulses(label)}
    others = _as_pulses([label for label in labels if label not in strings], "meas", (), {})
    meanings = {
        label: (_PULSES[f"{text}+"]["meas"] if text in ("X", "Y", "Z") else observable_label(text))
        for label, text in strings.items()
    } | {label: name if label_qubits(name) == 1 else observable_label(name) for label, name in others.pulses.items()}
    faults = {label: f"{fault} A Pauli string looks like XZ or IY." for label, fault in others.faults.items()}
    return ProbeNames(meanings, faults, others.notes)
