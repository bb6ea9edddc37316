"""Quantum process tomography without state-preparation and measurement (SPAM) errors.

The names listed here are the public interface. Each is imported on first use, which keeps start-up quick.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from qptwin._version import __version__ as __version__

if TYPE_CHECKING:
    from qptwin._errors import InputError as InputError
    from qptwin.analysis.channels import fit_probes as fit_probes
    from qptwin.analysis.estimate import Estimate as Estimate
    from qptwin.analysis.goodness import GoodnessOfFit as GoodnessOfFit
    from qptwin.analysis.precision import wasserstein as wasserstein
    from qptwin.analysis.result import Result as Result
    from qptwin.diagnosis.crosstalk import Crosstalk as Crosstalk
    from qptwin.diagnosis.crosstalk import crosstalk as crosstalk
    from qptwin.diagnosis.diagnose import Diagnosis as Diagnosis
    from qptwin.diagnosis.diagnose import diagnose as diagnose
    from qptwin.diagnosis.diamond import diamond_distance as diamond_distance
    from qptwin.experiment.counts import Counts as Counts
    from qptwin.experiment.dataset import Dataset as Dataset
    from qptwin.experiment.design import Design as Design
    from qptwin.formats.objects import to_channel as to_channel
    from qptwin.formats.objects import to_cirq as to_cirq
    from qptwin.formats.objects import to_qiskit as to_qiskit
    from qptwin.formats.objects import to_qutip as to_qutip
    from qptwin.formats.plain import from_array as from_array
    from qptwin.formats.plain import from_dicts as from_dicts
    from qptwin.formats.pygsti.dataset import from_pygsti as from_pygsti
    from qptwin.formats.qiskit.records import from_qiskit_records as from_qiskit_records
    from qptwin.formats.results_file import load_results as load_results
    from qptwin.formats.results_file import save_results as save_results
    from qptwin.formats.table.reader import read as read
    from qptwin.formats.table.writer import write as write
    from qptwin.hardware.circuit_files import write_circuits as write_circuits
    from qptwin.hardware.preview import Preview as Preview
    from qptwin.hardware.qiskit_runner import run_on_qiskit as run_on_qiskit
    from qptwin.paper.run import reproduce as reproduce
    from qptwin.quantum.channel import Channel as Channel
    from qptwin.report.drift import plot_drift as plot_drift
    from qptwin.report.page import write_report as write_report
    from qptwin.report.plots import plot_chi as plot_chi
    from qptwin.report.plots import plot_chi_bars as plot_chi_bars
    from qptwin.report.plots import plot_distributions as plot_distributions
    from qptwin.report.plots import plot_latent as plot_latent
    from qptwin.report.plots import plot_ptm as plot_ptm
    from qptwin.report.plots import plot_runs as plot_runs
    from qptwin.report.repeats import plot_repeats as plot_repeats
    from qptwin.report.sweeps import plot_sweep as plot_sweep
    from qptwin.simulation.benchmarking import Decay as Decay
    from qptwin.simulation.benchmarking import fit_rb as fit_rb
    from qptwin.simulation.benchmarking import rb_sequences as rb_sequences
    from qptwin.simulation.benchmarking import simulate_rb as simulate_rb
    from qptwin.simulation.cliffords import CLIFFORDS as CLIFFORDS
    from qptwin.simulation.device import Device as Device
    from qptwin.simulation.tomography import random_channel as random_channel
    from qptwin.simulation.tomography import simulate as simulate
    from qptwin.twin.check import Check as Check
    from qptwin.twin.check import RunCheck as RunCheck
    from qptwin.twin.twin import Twin as Twin
    from qptwin.workflow.fit import fit as fit
    from qptwin.workflow.plan import Plan as Plan
    from qptwin.workflow.plan import plan as plan

_HOMES = {
    "CLIFFORDS": "simulation.cliffords",
    "Channel": "quantum.channel",
    "Check": "twin.check",
    "Counts": "experiment.counts",
    "Crosstalk": "diagnosis.crosstalk",
    "Dataset": "experiment.dataset",
    "Decay": "simulation.benchmarking",
    "Design": "experiment.design",
    "Device": "simulation.device",
    "Diagnosis": "diagnosis.diagnose",
    "Estimate": "analysis.estimate",
    "GoodnessOfFit": "analysis.goodness",
    "InputError": "_errors",
    "Plan": "workflow.plan",
    "Preview": "hardware.preview",
    "Result": "analysis.result",
    "RunCheck": "twin.check",
    "Twin": "twin.twin",
    "crosstalk": "diagnosis.crosstalk",
    "diagnose": "diagnosis.diagnose",
    "diamond_distance": "diagnosis.diamond",
    "fit": "workflow.fit",
    "fit_probes": "analysis.channels",
    "fit_rb": "simulation.benchmarking",
    "from_array": "formats.plain",
    "from_dicts": "formats.plain",
    "from_pygsti": "formats.pygsti.dataset",
    "from_qiskit_records": "formats.qiskit.records",
    "load_results": "formats.results_file",
    "plan": "workflow.plan",
    "plot_chi": "report.plots",
    "plot_chi_bars": "report.plots",
    "plot_distributions": "report.plots",
    "plot_drift": "report.drift",
    "plot_latent": "report.plots",
    "plot_ptm": "report.plots",
    "plot_repeats": "report.repeats",
    "plot_runs": "report.plots",
    "plot_sweep": "report.sweeps",
    "random_channel": "simulation.tomography",
    "rb_sequences": "simulation.benchmarking",
    "read": "formats.table.reader",
    "reproduce": "paper.run",
    "run_on_qiskit": "hardware.qiskit_runner",
    "save_results": "formats.results_file",
    "simulate": "simulation.tomography",
    "simulate_rb": "simulation.benchmarking",
    "to_channel": "formats.objects",
    "to_cirq": "formats.objects",
    "to_qiskit": "formats.objects",
    "to_qutip": "formats.objects",
    "wasserstein": "analysis.precision",
    "write": "formats.table.writer",
    "write_circuits": "hardware.circuit_files",
    "write_report": "report.page",
}

__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'qptwin' has no attribute {name!r}")
    globals()[name] = value = getattr(import_module(f"qptwin.{_HOMES[name]}"), name)
    return value


def __dir__() -> list[str]:
    return sorted([*__all__, "__version__"])
