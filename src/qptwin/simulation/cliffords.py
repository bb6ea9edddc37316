"""The Clifford groups on one and two qubits, as pulses and CZ gates."""

from functools import cache, reduce
from itertools import product, zip_longest

import numpy as np

from qptwin._arrays import Array
from qptwin.quantum.channel import Channel
from qptwin.simulation.device import Device

CLIFFORDS = (
    "I", "X180", "Y180", "Y180.X180",
    "X90.Y90", "X90.mY90", "mX90.Y90", "mX90.mY90", "Y90.X90", "Y90.mX90", "mY90.X90", "mY90.mX90",
    "X90", "mX90", "Y90", "mY90", "mX90.Y90.X90", "mX90.mY90.X90",
    "X180.Y90", "X180.mY90", "Y180.X90", "Y180.mX90", "X90.Y90.X90", "mX90.Y90.mX90",
)  # fmt: skip
"""The 24 one-qubit Cliffords as the paper's table composes them: gate names, with the pulses in time order.

>>> import qptwin
>>> len(qptwin.CLIFFORDS), qptwin.CLIFFORDS[4]
(24, 'X90.Y90')
"""

# One Clifford for each Pauli axis that can be brought to Z before a CZ.
_AXIS_CHOICES = ("I", "X90", "Y90")


def _side_by_side(first: str, second: str) -> str:
    """Two pulse trains at once. The qubit that finishes first idles."""
    pairs = zip_longest(first.split("."), second.split("."), fillvalue="I")
    return " ".join(".".join(train) for train in zip(*pairs, strict=True))


def _key(ptm: Array) -> bytes:
    return np.rint(ptm).astype(np.int8).tobytes()


class CliffordGroup:
    """Element `e · len(locals) + l` is the entangling part `e`, followed by the one-qubit layer `l`.

    On two qubits there are 20 entangling parts, with 1.5 CZ gates on average.
    """

    def __init__(self, qubits: int) -> None:
        self.locals = list(CLIFFORDS) if qubits == 1 else [_side_by_side(*p) for p in product(CLIFFORDS, repeat=2)]
        self.entanglers: list[tuple[str, ...]] = [()]
        local = np.array([Channel.from_gate(name).ptm for name in self.locals])
        self._index = {_key(ptm): k for k, ptm in enumerate(local)}
        steps = [(_side_by_side(*pair), "CZ") for pair in product(_AXIS_CHOICES, repeat=2)] if qubits == 2 else []
        for known in self.entanglers:  # grows as it goes, so the search is breadth first
            for step in steps:
                layers = tuple(name for name in (*known, *step) if name != "I I")
                ptm = _product(Device(), layers, qubits)
                if _key(ptm) not in self._index:
                    self._index |= {_key(each): k for k, each in enumerate(local @ ptm, len(self._index))}
                    self.entanglers.append(layers)
        self.qubits = qubits
        self.ideal = np.rint(self.on(Device()))

    def __len__(self) -> int:
        return len(self._index)

    def layers(self, element: int) -> tuple[str, ...]:
        """The gate names of an element, in time order."""
        entangler, local = divmod(element, len(self.locals))
        return (*self.entanglers[entangler], self.locals[local])

    def find(self, ptm: Array) -> int | None:
        """The element with this transfer matrix, if there is one."""
        return self._index.get(_key(ptm)) if np.abs(ptm - np.rint(ptm)).max() < 1e-6 else None

    def on(self, device: Device) -> Array:
        """Every element's transfer matrix on a device."""
        local = np.array([device.gate(name).ptm for name in self.locals])
        return np.concatenate([local @ _product(device, layers, self.qubits) for layers in self.entanglers])


def _product(device: Device, layers: tuple[str, ...], qubits: int) -> Array:
    return np.asarray(reduce(np.matmul, (device.gate(name).ptm for name in reversed(layers)), np.eye(4**qubits)))


clifford_group = cache(CliffordGroup)
