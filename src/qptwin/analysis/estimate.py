"""A fidelity with its error bar."""

from dataclasses import dataclass

import numpy as np

from qptwin.quantum.metrics import average_gate_fidelity


@dataclass(frozen=True)
class Estimate:
    """A fidelity. `value` and the 95 % interval `low` … `high` lie in [0, 1]; average `unclipped` over runs.

    >>> print(Estimate(0.99031, 0.99031, 0.0024, 0.9856, 0.995))
    0.9903 ± 0.0024
    """

    value: float
    unclipped: float
    stderr: float | None
    low: float | None
    high: float | None

    @property
    def digits(self) -> int:
        """The decimals that show the standard error to two figures, and at least four."""
        return int(np.clip(1 - np.floor(np.log10(self.stderr)), 4, 8)) if self.stderr else 4

    def __str__(self) -> str:
        error = "" if self.stderr is None else f" ± {self.stderr:.{self.digits}f}"
        return f"{self.value:.{self.digits}f}{error}"

    @property
    def interval(self) -> str:
        """The 95 % interval as text; empty if there is none."""
        return "" if self.low is None else f"{self.low:.{self.digits}f} to {self.high:.{self.digits}f}"


def clipped(value: float, stderr: float, low: float, high: float, qubits: int | None = None) -> Estimate:
    """An `Estimate` of a process fidelity or, given `qubits`, of the average gate fidelity. NaN is unknown."""
    points = [value, *(min(max(x, 0.0), 1.0) for x in (value, low, high))]
    if qubits is not None:
        points = [average_gate_fidelity(x, qubits) for x in points]
        stderr *= 2**qubits / (2**qubits + 1)
    if stderr != stderr:
        return Estimate(points[1], points[0], None, None, None)
    return Estimate(points[1], points[0], stderr, points[2], points[3])
