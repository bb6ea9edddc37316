"""Process tomography out of a gate set tomography (GST) data set in pyGSTi's text form."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import TypeAlias

from qptwin._errors import InputError, plural, quoted
from qptwin._files import PathLike
from qptwin.experiment.dataset import IDENTITY, Dataset
from qptwin.formats.assembly import Assembly
from qptwin.formats.plain import located
from qptwin.formats.pygsti.circuits import Circuit, Layer, Operation, parse_circuit
from qptwin.formats.pygsti.rows import Row, circuit_lines, data_rows
from qptwin.formats.text import Source
from qptwin.quantum.gates import gate_qubits, is_gate_name
from qptwin.quantum.paulis import MAX_QUBITS

Layers: TypeAlias = tuple[Layer, ...]

_AXES = {"x": "X", "y": "Y", "z": "Z"}
_ANGLES = {"": "{}90", "pi2": "{}90", "mpi2": "m{}90", "pi": "{}180", "pi4": "{}45"}
_PULSES = {f"G{a}{angle}": name.format(axis) for a, axis in _AXES.items() for angle, name in _ANGLES.items()}
_PULSES |= {"Gi": "I", "Gidle": "I", "Gh": "H", "Gp": "S", "Gpdag": "Sdg", "Gt": "T", "Gtdag": "Tdg"}
_PULSES |= {f"G{a}{b}": f"{_PULSES['G' + a]} {_PULSES['G' + b]}" for a in "ixy" for b in "ixy"}


def from_pygsti(
    path: PathLike,
    *,
    prep_fiducials: Sequence[str] | PathLike,
    meas_fiducials: Sequence[str] | PathLike,
    gates: Mapping[str, str],
) -> Dataset:
    """The identity and some gates, from the circuits `prep fiducial + gate + meas fiducial`.

    One circuit can serve several cells. The result records that, so error bars count it once.

    Args:
        path: The data set.
        prep_fiducials: Circuit strings, or a file with one a line.
        meas_fiducials: The same for the measurements.
        gates: The process name for each circuit to extract, such as `{"Gx": "X90", "Gcphase:0:1": "CZ"}`. It also
            says what a fiducial's gate is, where that is not one of pyGSTi's standard names.
    """
    source = Source.of(path)
    preps, meas = _fiducials(prep_fiducials, "preparation"), _fiducials(meas_fiducials, "measurement")
    middles = {label: _short(label) for label in gates}
    longest = sum(
        max((len(c.layers or ()) for c in group), default=0)
        for group in (preps.values(), meas.values(), middles.values())
    )
    rows = []
    for row in data_rows(source):
        with located(f"{source.name}, line {row.line}"):
            circuit = parse_circuit(row.circuit, longest)
        if circuit.layers is not None and row.counts:
            rows.append((circuit, row))
    if not rows:
        raise InputError(f"{source.name}: no circuit with counts is short enough to be of these fiducials.")
    device = _Device(source.name, rows, gates, middles)
    labels = [{device.layers(c): device.pulses(c, place) for place, c in side.items()} for side in (preps, meas)]
    for side in labels:
        if len(set(side.values())) < len(side):
            raise InputError("Two different fiducials are the same pulses. Keep one of them.")

    processes = [(IDENTITY, IDENTITY, ())] + [
        (label, device.name(gates[label], c), device.layers(c)) for label, c in middles.items()
    ]
    in_fiducials = {name for c in (*preps.values(), *meas.values()) for layer in c.layers or () for name, _ in layer}
    found = []
    for label, name, middle in processes:
        assembly, cells = Assembly(), 0
        for before, prep in labels[0].items():
            for after, setting in labels[1].items():
                for row in (same := device.samples.get(before + middle + after, [])):
                    with located(f"{source.name}, line {row.line}"):
                        assembly.add(prep, setting, row.counts, f"line {same[0].line}")
                cells += bool(same)
        if cells:
            missing = len(labels[0]) * len(labels[1]) - cells
            notes = [f"{source.name} lacks {plural(missing, 'circuit')} of {quoted(name)}."] * (missing > 0)
            found.append(assembly.counts(name, None, source.name, notes, expected=True))
        elif label in in_fiducials:  # it may have been given only to say what a fiducial's gate is
            note = f"{source.name} has no tomography of {quoted(label)}."
            found[0] = found[0].replace(notes=(*found[0].notes, note))
        else:
            raise InputError(
                f"{source.name}: no circuit is a preparation fiducial, {quoted(label)} and a measurement fiducial."
            )
    return Dataset(found, source=source.name)


def _short(text: str) -> Circuit:
    circuit = parse_circuit(text)
    if circuit.layers is None:
        raise InputError(f"{quoted(text)} is too long for a fiducial or a gate.")
    return circuit


def _fiducials(given: Sequence[str] | PathLike, side: str) -> dict[str, Circuit]:
    """The circuits, by where each stands."""
    if isinstance(given, Sequence) and not isinstance(given, str):
        texts = {f"{side} fiducial {k}": str(text) for k, text in enumerate(given, 1)}
    else:
        source = Source.of(given)
        texts = {f"{source.name}, line {line}": text for line, text in circuit_lines(source)}
    if not 1 <= len(texts) <= 1000:
        raise InputError(f"There must be 1 to 1,000 {side} fiducials, not {len(texts):,}.")
    circuits = {}
    for place, text in texts.items():
        with located(place):
            circuits[place] = _short(text)
    return circuits


class _Device:
    """The qubits of a data set, its samples by circuit, and what its gate labels mean."""

    def __init__(
        self, file: str, rows: list[tuple[Circuit, Row]], names: Mapping[str, str], gates: dict[str, Circuit]
    ) -> None:
        self._qubits = max(len(outcome) for _, row in rows for outcome in row.counts)
        if not 1 <= self._qubits <= MAX_QUBITS:
            raise InputError(f"{file}: the outcomes must be of 1 to {MAX_QUBITS} bits.")
        mentioned = {q for c, _ in rows for layer in c.layers or () for _, qubits in layer for q in qubits}
        stated = next((c.lines for c, _ in rows if len(c.lines) == self._qubits), None)
        self._lines = stated or tuple(sorted(mentioned, key=lambda label: (len(label), label)))
        if len(mentioned | set(self._lines)) not in (0, self._qubits):
            raise InputError(
                f"{file}: the outcomes are of {plural(self._qubits, 'qubit')}, but the circuits name {len(mentioned)}."
            )
        self._labelled = bool(mentioned) and self._qubits > 1
        self._meanings = {
            c.layers[0][0]: names[label]
            for label, c in gates.items()
            if c.layers and len(c.layers) == len(c.layers[0]) == 1 and is_gate_name(names[label])
        }
        # pyGSTi also writes "--" for an outcome that never came up, which the total gives away.
        totals = Counter(round(sum(row.counts.values())) for _, row in rows if not row.partial)
        self.samples: dict[Layers, list[Row]] = {}
        for circuit, row in rows:
            if row.partial and totals and round(sum(row.counts.values())) != totals.most_common(1)[0][0]:
                continue
            if any(len(outcome) != self._qubits for outcome in row.counts):
                raise InputError(f"{file}, line {row.line}: every outcome must have {plural(self._qubits, 'bit')}.")
            if self._qubits > 1 and circuit.lines and circuit.lines != self._lines:
                if sorted(circuit.lines) != sorted(self._lines):
                    raise InputError(f"{file}, line {row.line}: the circuit is on other qubits than the first one.")
                order = [circuit.lines.index(line) for line in self._lines]
                row = Row(row.line, row.circuit, {"".join(bits[k] for k in order): n for bits, n in row.counts.items()})
            self.samples.setdefault(self.layers(circuit), []).append(row)

    def layers(self, circuit: Circuit) -> Layers:
        """With one qubit, its label says nothing. With more, a gate without labels acts on all in order."""
        return tuple(
            tuple((name, (qubits or self._lines) if self._labelled else ()) for name, qubits in layer)
            for layer in circuit.layers or ()
        )

    def _spread(self, name: str, operation: Operation) -> list[str] | None:
        """A pulse name as one word for each qubit, if it is a product of one-qubit gates."""
        words, qubits = name.split(), operation[1]
        if len(words) == self._qubits == gate_qubits(name):
            return words
        if gate_qubits(name) == 1 and len(qubits) == 1 and qubits[0] in self._lines:
            return [name if line == qubits[0] else "I" for line in self._lines]
        return ["I"] * self._qubits if name == "I" else None

    def name(self, name: str, circuit: Circuit) -> str:
        """The process name, with a one-qubit gate put on its qubit."""
        operations = [operation for layer in circuit.layers or () for operation in layer]
        if not is_gate_name(name) or not operations or len({qubits for _, qubits in operations}) > 1:
            return name
        return " ".join(self._spread(name, operations[0]) or [name])

    def pulses(self, circuit: Circuit, place: str) -> str:
        steps = []
        for layer in circuit.layers or ():
            step = ["I"] * self._qubits
            for operation in layer:
                label = operation[0]
                name = self._meanings.get(operation) or self._meanings.get((label, ())) or _PULSES.get(label)
                words = name and self._spread(name, operation)
                if not words:
                    raise InputError(
                        f"{place}: say which one-qubit pulse {quoted(label)} is, as in --gate {label}=X90."
                    )
                step = [new if old == "I" else old for old, new in zip(step, words, strict=True)]
            steps.append(step)
        return " ".join(".".join(track) for track in zip(*steps or [["I"] * self._qubits], strict=True))
