"""Quantum process tomography without state-preparation and measurement (SPAM) errors.

The names listed here are the public interface. Each is imported on first use, which keeps start-up quick.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from qptwin._version import __version__ as __version__

if TYPE_CHECKING:
    from qptwin._errors import InputError as InputError
    from qptwin.analysis.channels import fit_probes as fit_probes
    from qptwin.analysis.precision import wasserstein as wasserstein
    from qptwin.analysis.result import Estimate as Estimate
    from qptwin.analysis.result import Result as Result
    from qptwin.analysis.review import GoodnessOfFit as GoodnessOfFit
    from qptwin.experiment.counts import Counts as Counts
    from qptwin.experiment.dataset import Dataset as Dataset
    from qptwin.experiment.design import Design as Design
    from qptwin.formats.counts_reader import read as read
    from qptwin.formats.counts_writer import write as write
    from qptwin.formats.objects import to_channel as to_channel
    from qptwin.formats.objects import to_cirq as to_cirq
    from qptwin.formats.objects import to_qiskit as to_qiskit
    from qptwin.formats.objects import to_qutip as to_qutip
    from qptwin.formats.results_file import load_results as load_results
    from qptwin.formats.results_file import save_results as save_results
    from qptwin.quantum.channel import Channel as Channel
    from qptwin.simulation.benchmarking import Decay as Decay
    from qptwin.simulation.benchmarking import fit_rb as fit_rb
    from qptwin.simulation.benchmarking import rb_sequences as rb_sequences
    from qptwin.simulation.benchmarking import simulate_rb as simulate_rb
    from qptwin.simulation.cliffords import CLIFFORDS as CLIFFORDS
    from qptwin.simulation.device import Device as Device
    from qptwin.simulation.tomography import random_channel as random_channel
    from qptwin.simulation.tomography import simulate as simulate
    from qptwin.twin.sensor import Check as Check
    from qptwin.twin.sensor import RunCheck as RunCheck
    from qptwin.twin.twin import Twin as Twin
    from qptwin.workflow.fit import fit as fit

_HOMES = {
    "CLIFFORDS": "simulation.cliffords",
    "Channel": "quantum.channel",
    "Check": "twin.sensor",
    "Counts": "experiment.counts",
    "Dataset": "experiment.dataset",
    "Decay": "simulation.benchmarking",
    "Design": "experiment.design",
    "Device": "simulation.device",
    "Estimate": "analysis.result",
    "GoodnessOfFit": "analysis.review",
    "InputError": "_errors",
    "Result": "analysis.result",
    "RunCheck": "twin.sensor",
    "Twin": "twin.twin",
    "fit": "workflow.fit",
    "fit_probes": "analysis.channels",
    "fit_rb": "simulation.benchmarking",
    "load_results": "formats.results_file",
    "random_channel": "simulation.tomography",
    "rb_sequences": "simulation.benchmarking",
    "read": "formats.counts_reader",
    "save_results": "formats.results_file",
    "simulate": "simulation.tomography",
    "simulate_rb": "simulation.benchmarking",
    "to_channel": "formats.objects",
    "to_cirq": "formats.objects",
    "to_qiskit": "formats.objects",
    "to_qutip": "formats.objects",
    "wasserstein": "analysis.precision",
    "write": "formats.counts_writer",
}

__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'qptwin' has no attribute {name!r}")
    globals()[name] = value = getattr(import_module(f"qptwin.{_HOMES[name]}"), name)
    return value


def __dir__() -> list[str]:
    return sorted([*__all__, "__version__"])
