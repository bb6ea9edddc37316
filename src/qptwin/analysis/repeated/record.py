"""What a result of repeated gates holds beyond any other."""

from dataclasses import dataclass

from qptwin.analysis.estimate import Estimate
from qptwin.experiment.design import Design


@dataclass(frozen=True)
class Depth:
    """The process fidelity of G^k to the target's k-th power; without a target, to that of the nearest unitary."""

    depth: int
    measured: float
    """From this depth's counts, with the fitted probes."""
    stderr: float | None
    fitted: float
    misfit: float | None
    """This depth's χ² over what shot noise alone would give. None if the fit can match it whatever it holds."""


@dataclass(frozen=True, eq=False)
class Repeated:
    depths: tuple[Depth, ...]
    """Those that were fitted, with 0 for the identity."""
    probes: Design
    aligned: Estimate | None = None
