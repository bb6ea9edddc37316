"""Quantum process tomography without state-preparation and measurement (SPAM) errors.

The names listed here are the public interface. Each is imported on first use, which keeps start-up quick.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from qptwin._version import __version__ as __version__

if TYPE_CHECKING:
    from qptwin._errors import InputError as InputError
    from qptwin.experiment.counts import Counts as Counts
    from qptwin.experiment.dataset import Dataset as Dataset
    from qptwin.experiment.design import Design as Design
    from qptwin.quantum.channel import Channel as Channel

_HOMES = {
    "Channel": "quantum.channel",
    "Counts": "experiment.counts",
    "Dataset": "experiment.dataset",
    "Design": "experiment.design",
    "InputError": "_errors",
}

__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'qptwin' has no attribute {name!r}")
    globals()[name] = value = getattr(import_module(f"qptwin.{_HOMES[name]}"), name)
    return value


def __dir__() -> list[str]:
    return sorted([*__all__, "__version__"])
