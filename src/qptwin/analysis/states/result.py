"""What `state` returns."""

from dataclasses import dataclass, field
from typing import Any

from qptwin._arrays import Array
from qptwin.analysis.display import Summarized, as_json, estimate_words, range_words
from qptwin.analysis.estimate import Estimate
from qptwin.analysis.figure import Figure
from qptwin.analysis.states.detector import Detector
from qptwin.estimators.misfit import GoodnessOfFit
from qptwin.experiment.counts import Counts, setting_words
from qptwin.quantum.space import Space

_KEYS = (
    "process", "run", "qubits", "physical_qubits", "time", "sweep", "method", "state_fidelity", "gauge_range", "purity",
    "purity_range", "negativity", "negativity_range", "cut", "warnings", "source", "identity", "calibrated_by",
    "thermal", "thermal_from", "estimator", "converged", "goodness_of_fit", "density_matrix_fidelity", "density_matrix",
    "density_matrix_stderr", "detectors",
)  # fmt: skip


@dataclass(frozen=True, eq=False, repr=False)
class StateResult(Summarized):
    """One state, run and method. If it could not be computed, `error` says why and the numbers are None.

    It prints as a summary, and shows as a table in a notebook.

    >>> import qptwin
    >>> data = qptwin.simulate_state("Bell", qptwin.Device(readout_10=0.05), infidelity=0.02, shots=10**6)
    >>> result = qptwin.state(data["Bell"], identity=data["identity"])
    >>> round(result.state_fidelity.value, 2), round(result.negativity.value, 2), result.density_matrix.shape
    (0.98, 0.48, (4, 4))
    >>> sorted(result.to_dict()["density_matrix"])
    ['imag', 'real']
    """

    counts: Counts
    """The state's run."""
    method: str
    """`std` without a correction, `em` with an identity run or a calibration of the readout, and `ml` with a twin."""
    settings: dict[str, Any] = field(default_factory=dict)
    """The keywords of `state` that repeat this result."""
    target: Array | None = None
    """The ideal state: a vector [d], or a density matrix [d, d] if it is mixed."""
    source: str | None = None
    """The file that the counts came from."""
    error: str | None = None
    """Why there is no fit, or None."""
    warnings: tuple[str, ...] = ()
    """What to know before quoting the numbers, as sentences. It is empty on good data."""
    state_fidelity: Estimate | None = None
    r"""The number to publish, with `gauge_range`: $\langle\psi|\rho|\psi\rangle$ for `unconstrained`. For a mixed
    target σ it is $(\mathrm{Tr}\sqrt{\sqrt\sigma\rho\sqrt\sigma})^2$. It is None without a target.
    """
    gauge_range: tuple[float, float] | None = None
    """Its systematic range, over the possible excited populations and the pulses' phases. `thermal=` narrows it."""
    purity: Estimate | None = None
    r"""$\mathrm{Tr}\rho^2$, less what noise adds to it."""
    purity_range: tuple[float, float] | None = None
    """Its systematic range."""
    negativity: Estimate | None = None
    """The sum of the negative eigenvalues after transposing the qubits of `cut`: ½ for a Bell state. The value counts
    those that stand out of the noise, and the interval's upper end allows for the rest. It is None for one qubit.
    """
    negativity_range: tuple[float, float] | None = None
    """Its systematic range."""
    cut: tuple[int, ...] | None = None
    """The qubits on one side of the negativity's cut."""
    density_matrix: Array | None = None
    """The physical state that fits best, [d, d], with qubit 0 the leftmost factor."""
    density_matrix_fidelity: float | None = None
    """The fidelity of `density_matrix`. Near a pure state it is biased low."""
    unconstrained: Array | None = None
    """The estimate without the constraint, [d, d]. It has no bias, so average this one over runs."""
    density_matrix_stderr: Array | None = None
    """The standard errors of its elements: those of the real parts, plus i times those of the imaginary parts."""
    converged: bool = False
    """Whether the solver met its tolerance. If not, there is a warning."""
    goodness_of_fit: GoodnessOfFit | None = None
    """None where the design has no more settings than unknowns, or there are no shot numbers."""
    identity: str | None = None
    """What it was corrected with, such as "own run", "own run, single qubits" or "twin"."""
    calibrated_by: str | None = None
    """The file and the runs that it was corrected with."""
    thermal: tuple[float, ...] | None = None
    """Each qubit's excited population in the calibration, as it was assumed. A qutrit's is that of level 2."""
    thermal_from: str | None = None
    """The instrument in the same run that showed those populations, if one did."""
    detectors: tuple[Detector, ...] = ()
    """The corrected readout: one for all qubits, or one for each."""

    @property
    def process(self) -> str | None:
        """The state's name."""
        return self.counts.process

    @property
    def run(self) -> str | None:
        """The run's label."""
        return self.counts.run

    @property
    def qubits(self) -> int:
        """The number of qubits, N, which makes $d = 2^N$."""
        return self.counts.qubits

    @property
    def physical_qubits(self) -> tuple[int, ...] | None:
        """Which qubits of the device they are, if the counts say."""
        return self.counts.physical_qubits

    @property
    def time(self) -> float | None:
        """When the run was taken, in seconds."""
        return self.counts.time

    @property
    def sweep(self) -> tuple[str, float] | None:
        """The name and value of the parameter that tells this state from others of its name."""
        return self.counts.sweep

    @property
    def estimator(self) -> str | None:
        """How `density_matrix` was fitted."""
        return self.settings.get("estimator")

    @property
    def name(self) -> str:
        """The state's name, with its run and whatever else tells it from others."""
        run = [] if self.run is None else [f"run {self.run}"]
        return ", ".join([self.process or "state", *run, *setting_words(self.counts)])

    @property
    def measures(self) -> dict[str, Figure]:
        """Those of the state fidelity, the purity and the negativity that it has, each with its systematic range."""
        pairs = {
            "state fidelity": (self.state_fidelity, self.gauge_range),
            "purity": (self.purity, self.purity_range),
            "negativity": (self.negativity, self.negativity_range),
        }
        return {name: Figure(estimate, ends) for name, (estimate, ends) in pairs.items() if estimate is not None}

    def to_dict(self) -> dict[str, Any]:
        """The entry that `qptwin state --json` prints."""
        return {name: as_json(getattr(self, name)) for name in _KEYS}

    def _table(self) -> tuple[str, list[tuple[str, str]]]:
        rows = [("corrected with", self.identity or "")]
        for name, (estimate, ends) in self.measures.items():
            rows += [(name, estimate_words(estimate)), ("  systematic range", range_words(ends, estimate))]
        rows += [("warning", warning) for warning in self.warnings]
        title = f"State tomography: {self.name}, {Space(self.qubits, self.counts.levels)}"
        return title, [(name, text) for name, text in rows if text]
