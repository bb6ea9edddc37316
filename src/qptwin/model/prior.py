"""What holds the parameters that the tables leave loose.

Complete positivity bounds every element of a gate's incoherent error by about its incoherent infidelity. A Gaussian
prior of that width carries a design with few circuits, and does next to nothing to a complete one. It leaves the
mean decay, and so the fidelity, free. A wide prior about the nominal probes fixes the gauge. One about the last fit's
rotation keeps a step from tilting the gate, which would move its eigenvalues at second order.
"""

import numpy as np

from qptwin._arrays import Array
from qptwin.model.gate_set import Model
from qptwin.quantum.forms import unitary_to_ptm
from qptwin.quantum.rotations import generators, nearest_unitary

_PROBE_WIDTH = 0.3  # of each Pauli expectation value
_TURN_WIDTH = 3.0  # radians, after the deepest sequence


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

        size, scale = model.size, np.sqrt(dispersion)
        self.nominal, self.dispersion = nominal, dispersion
        self.unitaries = [nearest_unitary(gate) for gate in model.gates]
        loose = [_loose_directions(unitary)[:, model.free].reshape(size + 1, -1) for unitary in self.unitaries]
        self._directions: Array = block_diag(*loose)
        self.incoherent = scale / width * (size / 4) ** 0.25  # more qubits spread an error over more elements
        """R on the gates' parameters, but for their `_loose_directions`."""
        self._along = scale * depth / _TURN_WIDTH / np.sqrt(size / 2)
        self._gate = model.sizes[0]
        self.states, self.effects = scale * size**0.25 / _PROBE_WIDTH, scale / _PROBE_WIDTH / brightness
        self.diagonal = np.repeat([self.incoherent, self.states, self.effects], model.sizes)
        self.centre = nominal.parameters.copy()
        self.centre[: self._gate] = self._directions @ model.parameters[: self._gate] @ self._directions

    def root(self, steps: Array) -> Array:
        """R, on a stack [step, parameter]."""
        image: Array = steps * self.diagonal
        along = steps[:, : self._gate] @ self._directions.T
        image[:, : self._gate] += (self._along - self.incoherent) * along @ self._directions
        return image

    def penalty(self, model: Model) -> float:
        return float((self.root((model.parameters - self.centre)[None]) ** 2).sum())

    @property
    def gate_block(self) -> Array:
        """R² among the gates' parameters."""
        block: Array = (self._along**2 - self.incoherent**2) * self._directions.T @ self._directions
        block.flat[:: self._gate + 1] += self.incoherent**2
        return block


def _loose_directions(unitary: Array) -> Array:
    """The rotations, the mean decay and the survival of a gate near this unitary: orthonormal, [d² + 1, d², d²]."""
    ptm, size = unitary_to_ptm(unitary), unitary.size
    survival = np.diag(np.eye(size)[0])
    return np.array([*(generators(size) @ ptm / np.sqrt(2 * size)), (ptm - survival) / np.sqrt(size - 1), survival])
