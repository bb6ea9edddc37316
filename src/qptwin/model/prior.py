"""What holds the parameters that the tables leave loose.

Complete positivity bounds every element of a gate's incoherent error by about its incoherent infidelity. A Gaussian
prior of that width carries a design with few circuits, and does next to nothing to a complete one. It leaves the
mean decay, and so the fidelity, free. A wide prior about the nominal probes fixes the gauge. One about the last fit's
rotation keeps a step from tilting the gate, which would move its eigenvalues at second order.
"""

from copy import copy

import numpy as np

from qptwin._arrays import Array
from qptwin.model.gate_set import Model
from qptwin.quantum.forms import unitary_to_ptm
from qptwin.quantum.rotations import generators, nearest_unitary

PROBE_WIDTH = 0.3  # of each Pauli expectation value
TURN_WIDTH = 3.0  # radians, after the deepest sequence


class Prior:
    """The penalty ‖R (parameters − centre)‖², for a symmetric R.

    Args:
        model: The last fit.
        nominal: A model with the nominal probes.
        width: An upper estimate of the gates' incoherent infidelity.
        depth: The greatest depth.
        dispersion: By how much the tables' variance exceeds their shot noise.
        brightness: The share of the shots that the nominal effects detect.
    """

    def __init__(
        self, model: Model, nominal: Model, width: float, depth: int, dispersion: float, brightness: float = 1.0
    ) -> None:
        from scipy.linalg import block_diag

        size, scale, rest = model.qubit_size, np.sqrt(dispersion), (0, model.size - model.qubit_size)
        self.nominal, self.dispersion = nominal, dispersion
        self.unitaries = [nearest_unitary(gate) for gate in model.gates[:, :size, :size]]
        loose = [np.pad(_loose_directions(unitary), ((0, 0), rest, rest)) for unitary in self.unitaries]
        for each in loose if rest[1] else ():  # the survival is then what a third level does not gain
            each[-1] = np.roll(each[-1], size, axis=0)
        loose = [each[:, model.free].reshape(size + 1, -1) for each in loose]
        self._directions: Array = block_diag(*loose)
        self.incoherent = scale / width * (size / 4) ** 0.25  # more qubits spread an error over more elements
        """R on the gates' parameters, but for their `_loose_directions`."""
        self._along = scale * depth / TURN_WIDTH / np.sqrt(size / 2)
        self._gate = model.sizes[0]
        self.states, self.effects = scale * size**0.25 / PROBE_WIDTH, scale / PROBE_WIDTH / brightness
        self.diagonal = np.repeat([self.incoherent, self.states, self.effects], model.sizes)
        self.centre = nominal.parameters.copy()
        stays = np.diag(np.arange(model.size) >= size)[model.free]  # a third level keeps what it has
        self.centre[: self._gate] = np.tile(stays.ravel(), len(loose))
        self.centre[: self._gate] += self._directions @ model.parameters[: self._gate] @ self._directions

    def root(self, steps: Array) -> Array:
        """R, on a stack [step, parameter]."""
        image: Array = steps * self.diagonal
        along = steps[:, : self._gate] @ self._directions.T
        image[:, : self._gate] += float(self._along - self.incoherent) * along @ self._directions
        return image

    def astype(self, kind: type[np.floating]) -> "Prior":
        """A copy whose `root` works in another precision."""
        other = copy(self)
        other.diagonal, other._directions = self.diagonal.astype(kind), self._directions.astype(kind)
        return other

    def penalty(self, model: Model) -> float:
        return float((self.root((model.parameters - self.centre)[None]) ** 2).sum())

    def add_precision(self, matrix: Array) -> None:
        """Add R² to a normal matrix."""
        matrix[: self._gate, : self._gate] += (
            (self._along**2 - self.incoherent**2) * self._directions.T @ self._directions
        )
        matrix.flat[:: len(matrix) + 1] += self.diagonal**2


def _loose_directions(unitary: Array) -> Array:
    """The rotations, the mean decay and the survival of a gate near this unitary: orthonormal, [d² + 1, d², d²]."""
    ptm, size = unitary_to_ptm(unitary), unitary.size
    survival = np.diag(np.eye(size)[0])
    return np.array([*(generators(size) @ ptm / np.sqrt(2 * size)), (ptm - survival) / np.sqrt(size - 1), survival])
