"""The circuits of a gate set's data that hold an instrument."""

from collections.abc import Iterator, Mapping

import numpy as np

from qptwin._arrays import Array
from qptwin._errors import InputError, located, quoted
from qptwin.experiment.sequences import SetInstrument, Word
from qptwin.formats.objects import to_process
from qptwin.formats.pygsti.circuits import Circuit, Layer
from qptwin.formats.pygsti.device import Device
from qptwin.formats.pygsti.rows import Row, counts_by_outcome
from qptwin.formats.pygsti.spelling import Spelling, layer_label, with_qubits
from qptwin.quantum.instrument import Instrument, check_outcomes, named_instrument


def set_instruments(
    file: str, rows: list[tuple[Circuit, Row]], device: Device, spelling: Spelling, meanings: Mapping[str, object]
) -> Iterator[SetInstrument]:
    """The instruments in some rows that each hold one. `meanings` are the targets of any of their labels."""
    tables: dict[Layer, dict[tuple[Word, Word], dict[str, Array]]] = {}
    spelled: dict[Layer, Layer] = {}
    for circuit, row in rows:
        with located(f"{file}, line {row.line}"):
            layer, parts = circuit.instruments[0], row.by_inner_outcome()
            spelled.setdefault(key := with_qubits(layer, device.lines), layer)
            table = tables.setdefault(key, {}).setdefault(spelling.sides(circuit), {})
        for bits, part in parts.items():
            seen = device.order_bits(circuit, part)
            with located(f"{file}, line {row.line}"):
                table[bits] = table.get(bits, 0) + counts_by_outcome(seen, device.qubits)
    unused = dict(meanings)
    for key, circuits in tables.items():
        label, outcomes = layer_label(spelled[key]), sorted({bits for table in circuits.values() for bits in table})
        with located(f"{file}: {quoted(label)}"):
            if len(set(map(len, outcomes))) > 1:
                raise InputError("its outcomes must all have the same number of bits.")
            name = next((each for each in (label, key[0][0]) if each in meanings), None)
            unused.pop(name or "", None)
            target = _target(meanings[name] if name else None, key, device, outcomes)
        never = np.zeros(2**device.qubits)
        counts = np.array([[table.get(bits, never) for bits in outcomes] for table in circuits.values()])
        yield SetInstrument(label, target, tuple(outcomes), tuple(circuits), counts)
    if unused:
        raise InputError(f"{file}: no circuit has the instrument {quoted(next(iter(unused)))} that --gate names.")


def _target(meaning: object, layer: Layer, device: Device, outcomes: list[str]) -> Instrument | None:
    """An instrument's ideal maps, or None. A name is on the qubits that the label lists; pyGSTi's Iz measures them."""
    (name, qubits), *others = layer
    if meaning is None:
        is_z = name == "Iz" and not others and len(outcomes[0]) == len(qubits or range(device.qubits))
        return _target("measure", layer, device, outcomes) if is_z else None
    if isinstance(meaning, str) and (one := named_instrument(meaning)) and one.qubits == len(qubits) == 1:
        meaning = " ".join(".".join(meaning.split()) if line in qubits else "I" for line in device.lines)
    target = (named_instrument(meaning, device.qubits) if isinstance(meaning, str) else None) or to_process(meaning)
    if not isinstance(target, Instrument) or target.qubits != device.qubits:
        raise InputError('its target must be a measurement on the qubits of the set, such as "measure".')
    check_outcomes(target, outcomes)
    return target
