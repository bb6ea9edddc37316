"""The options of a sampler or a backend that are known to leave circuits as written. Any other is refused."""

import dataclasses
from collections.abc import Iterator, Mapping
from contextlib import suppress
from types import SimpleNamespace
from typing import Any

from qptwin._errors import InputError, quoted

_ANY_VALUE = """
    default_shots shots seed seed_simulator sampler_seed noise_model memory max_execution_time rep_delay
    environment.log_level environment.job_tags environment.private environment.max_execution_time
    execution.rep_delay execution.scheduler_timing execution.stretch_values
    simulator.seed_simulator simulator.noise_model simulator.warn_absent
    dynamical_decoupling.sequence_type dynamical_decoupling.extra_slack_distribution
    dynamical_decoupling.scheduling_method dynamical_decoupling.skip_reset_qubits
    twirling.group twirling.num_randomizations twirling.shots_per_randomization twirling.strategy
""".split()  # noqa: SIM905
"""The details of decoupling and twirling do nothing while those are off."""
_ONE_VALUE = {
    "dynamical_decoupling.enable": False,
    "twirling.enable_gates": False,
    "twirling.enable_measure": False,
    "execution.init_qubits": True,
    "init_qubits": True,
    "execution.meas_type": "classified",
    "error_mitigation": {"debiasing": False},
}
_BACKEND_TABLES = ("run_options.", "backend_options.")


def changed_options(options: Any, defaults: Any = None) -> dict[str, Any]:
    """The options that differ from their defaults, by dotted name."""
    if defaults is None:
        with suppress(TypeError):
            defaults = type(options)()
    usual = dict(_leaves(defaults))
    return {name: value for name, value in _leaves(options) if value is not None and value != usual.get(name)}


def check_options(changed: Mapping[str, Any], *, simulates: bool) -> None:
    """Refuse any option that may alter the circuits. What is passed on to a simulator only sets that up."""
    for path, value in changed.items():
        is_passed_on = path.startswith(_BACKEND_TABLES)
        name = path.partition(".")[2] if is_passed_on else path
        if name in _ANY_VALUE or (simulates and is_passed_on):
            continue
        if name not in _ONE_VALUE:
            raise InputError(f"The option {quoted(path)} is not known to leave circuits as written. Leave it unset.")
        if getattr(value, "value", value) != _ONE_VALUE[name]:
            raise InputError(
                f"The option {path} must be unset, or {_ONE_VALUE[name]!r}. Any other value adds pulses, merges them, "
                "or changes how a shot begins or is read."
            )


def _leaves(options: Any, path: str = "") -> Iterator[tuple[str, Any]]:
    if hasattr(options, "model_dump") or dataclasses.is_dataclass(options) or isinstance(options, SimpleNamespace):
        options = {name: value for name, value in vars(options).items() if not name.startswith("_")}
    if isinstance(options, Mapping):
        for name, value in options.items():
            yield from _leaves(value, f"{path}.{name}" if path else str(name))
    elif path:
        yield path, options
