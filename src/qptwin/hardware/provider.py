"""One way to submit, watch and fetch jobs, for Qiskit's backends and samplers."""

import re
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from datetime import datetime
from typing import Any

import numpy as np

from qptwin._arrays import Array
from qptwin._errors import InputError, optional_module, printable
from qptwin.hardware.instructions import InstructionSet

FAILED = ("ERROR", "CANCELLED")

_STOCK_SIMULATORS = ("qiskit_aer.", "qiskit_ibm_runtime.fake_provider.")
_MOST_DENSE_QUBITS = 8
"""A wider circuit of several groups is simulated as a matrix product state."""


class Provider:
    """A `BackendV2` or a `SamplerV2`, with what can be learned of the device and the service behind it."""

    def __init__(self, device: Any, seed: int) -> None:
        optional_module("qiskit", "qiskit")
        self.backend, self._sampler = _backend_and_sampler(device)
        self._seeds = [seed]
        self._service = getattr(self.backend, "service", None)
        self._fetch = getattr(self._service, "job", None) or getattr(self.backend, "retrieve_job", None)
        self.can_fetch = callable(self._fetch)
        """Whether a job can be found again by its id."""
        self._takes_seed = hasattr(getattr(self.backend, "options", None), "seed_simulator")
        self.is_local = not self.can_fetch and (self._takes_seed or _is_kind(device, "StatevectorSampler"))
        """Whether it is a simulator in this process, whose jobs cost nothing."""
        self.name = str(getattr(self.backend, "name", type(device).__name__))
        self.most_circuits: int | None = getattr(self.backend, "max_circuits", None)
        self.most_shots: int | None = getattr(self.backend, "max_shots", None) if self._service is None else None

        options = getattr(self._sampler, "options", None)
        _check_options(options)
        run_options = getattr(options, "run_options", None) or {}
        self.instructions = InstructionSet(self.backend, run_options.get("noise_model"))
        self._run_options: dict[str, Any] = {}
        if self.can_fetch and _is_kind(device, "BackendSamplerV2"):  # it would hide the provider's job ids
            self._sampler, self._run_options = None, dict(run_options)
        own = getattr(getattr(options, "simulator", None), "seed_simulator", None)
        if self.is_local and isinstance(own, int):  # IBM's sampler would give every circuit the same random numbers
            self._sampler, self._seeds = None, [seed, own]
        self._picks_method = (
            self.is_local and self._sampler is None and getattr(self.backend.options, "method", None) == "automatic"
        )
        self.separates = self._picks_method and getattr(self.backend.run, "__module__", "").startswith(
            _STOCK_SIMULATORS
        )
        """Whether it takes a circuit for each site. Aer's noise couples no two, so that is exact, and far quicker."""

    def submit(self, circuits: list[Any], shots: int, number: int, tag: str, *, groups: int) -> Any:
        """Start a job. A simulator gets a seed for each job `number`, and a service a `tag` to find the job by."""
        if self._sampler is None:
            options = self._run_options | ({"seed_simulator": _seed(*self._seeds, number)} if self._takes_seed else {})
            is_wide = groups > 1 and circuits[0].num_clbits > _MOST_DENSE_QUBITS
            if self._picks_method and is_wide:
                options["method"] = "matrix_product_state"
            return self.backend.run(circuits, shots=shots, **options)
        with ExitStack() as stack:
            environment = getattr(getattr(self._sampler, "options", None), "environment", None)
            if self.can_fetch and environment is not None:
                stack.enter_context(_changed(environment, "job_tags", [*(environment.job_tags or ()), tag]))
            reseeded = self._reseed(stack, number)
            job = self._sampler.run(circuits, shots=shots)
            if reseeded:  # the simulation reads its seed in another thread
                with suppress(Exception):
                    job.result()
            return job

    def _reseed(self, stack: ExitStack, number: int) -> bool:
        """A sampler with a seed would repeat its random numbers in every job, and two runs would be copies."""
        sampler, options = self._sampler, getattr(self._sampler, "options", None)
        tables = [getattr(options, name, None) or {} for name in ("run_options", "backend_options")]
        found = [getattr(sampler, "seed", None), getattr(options, "seed_simulator", None)]
        own = [seed for seed in (*found, *(table.get("seed_simulator") for table in tables)) if isinstance(seed, int)]
        if not own or not self.is_local:
            return False
        seed = _seed(*self._seeds, own[0], number)
        if hasattr(options, "seed_simulator"):
            stack.enter_context(_changed(options, "seed_simulator", seed))
        elif hasattr(sampler, "_seed"):
            is_exact = _is_kind(sampler, "StatevectorSampler")  # it starts from its seed again for every circuit
            stack.enter_context(_changed(sampler, "_seed", np.random.default_rng(seed) if is_exact else seed))
        return True

    def find(self, job_id: str | None, tag: str) -> Any:
        """A job of an earlier call: by its id or, if that was never learned, by its tag. None if there is none."""
        if job_id is not None and self._fetch is not None:
            return self._fetch(job_id)
        if self._service is not None and hasattr(self._service, "jobs"):
            return next(iter(self._service.jobs(job_tags=[tag])), None)
        return None

    def status(self, job: Any) -> str:
        """Qiskit's name for the state of a job, such as QUEUED, RUNNING, DONE or ERROR."""
        state = job.status()
        return str(getattr(state, "name", state)).upper()

    def failure(self, job: Any) -> str:
        """Why a job that has ended gave no counts."""
        try:
            job.result()
        except Exception as error:
            return self.words(error)
        return self.status(job).lower()

    def table(self, job: Any, shape: tuple[int, int, int]) -> Array:
        """The counts [circuit, site, outcome] of a finished job. A site's first qubit is an outcome's leftmost bit."""
        if self.separates:
            by_site = self._table(job.result(), (shape[1] * shape[0], 1, shape[2]))
            return by_site.reshape(shape[1], shape[0], -1).swapaxes(0, 1)
        return self._table(job.result(), shape)

    def _table(self, result: Any, shape: tuple[int, int, int]) -> Array:
        size, is_plain = shape[2].bit_length() - 1, hasattr(result, "get_counts")
        table, width = np.zeros(shape, np.int64), shape[1] * size
        places, values = np.arange(shape[1]) * shape[2], 1 << np.arange(size)[::-1]
        for k, row in enumerate(table):
            bits, weights = _counted_bits(result.get_counts(k), width) if is_plain else _shots(result[k])
            cells = bits[:, ::-1][:, :width].reshape(len(bits), -1, size) @ values + places
            row[:] = np.bincount(cells.ravel(), np.repeat(weights, shape[1]), row.size).reshape(row.shape)
        return table

    def time(self, job: Any) -> float:
        """The middle of the time that a job ran, in seconds since 1970. It is now if the provider does not say."""
        with suppress(Exception):
            stamps = job.metrics()["timestamps"]
            return sum(datetime.fromisoformat(stamps[name]).timestamp() for name in ("running", "finished")) / 2
        return time.time()

    def queue_length(self) -> int | None:
        """How many jobs of all users wait for the device."""
        with suppress(Exception):
            return int(self.backend.status().pending_jobs) if self.can_fetch else None
        return None

    def words(self, error: BaseException) -> str:
        """A provider's error as one line, without the account's token or anything that looks like one."""
        text = " ".join(str(error).split()) or type(error).__name__
        with suppress(Exception):
            text = text.replace(self.backend.service.active_account()["token"] or "…", "…")
        return printable(re.sub(r"[\w-]{40,}", "…", text)[:300]).rstrip(".")


def _backend_and_sampler(device: Any) -> tuple[Any, Any]:
    """The backend, if it is known, and the sampler, unless the backend takes jobs itself."""
    from qiskit.primitives import BaseSamplerV2
    from qiskit.providers import BackendV2

    if isinstance(device, BackendV2):
        if _is_kind(device, "IBMBackend"):  # IBM's hardware runs only through its own sampler
            return device, optional_module("qiskit_ibm_runtime", "ibm").SamplerV2(mode=device)
        return device, None
    if not isinstance(device, BaseSamplerV2):
        raise InputError(f"The device must be a Qiskit BackendV2 or SamplerV2, not {type(device).__name__}.")
    backend = getattr(device, "backend", None) or getattr(device, "_backend", None)  # Aer's has no public one
    backend = backend() if callable(backend) else backend
    return backend if isinstance(backend, BackendV2) else None, device


def _check_options(options: Any) -> None:
    """Refuse the options of IBM's sampler that would change the gate behind our back."""
    for group, switch in ("dynamical_decoupling", "enable"), ("twirling", "enable_gates"):
        if getattr(getattr(options, group, None), switch, False) is True:
            raise InputError(f"The sampler's {group}.{switch} adds pulses of its own to the gate. Turn it off.")
    if getattr(getattr(options, "execution", None), "meas_type", None) in ("kerneled", "avg_kerneled"):
        raise InputError('Tomography needs counts. Set the sampler\'s execution.meas_type to "classified".')


def _is_kind(item: object, name: str) -> bool:
    """`isinstance`, for a class whose package need not be installed."""
    return any(kind.__name__ == name for kind in type(item).__mro__)


def _seed(*numbers: int) -> int:
    return int(np.random.default_rng([abs(number) for number in numbers]).integers(2**31))


@contextmanager
def _changed(owner: Any, name: str, value: object) -> Iterator[None]:
    before = getattr(owner, name)
    setattr(owner, name, value)
    try:
        yield
    finally:
        setattr(owner, name, before)


def _counted_bits(counts: dict[str, int], width: int) -> tuple[Array, Sequence[int] | Array]:
    """The bits [outcome, clbit], with clbit 0 last, and how often each outcome came."""
    text = "".join(key.replace(" ", "").zfill(width) for key in counts)
    return np.frombuffer(text.encode(), np.uint8).reshape(len(counts), width) & 1, list(counts.values())


def _shots(result: Any) -> tuple[Array, Sequence[int] | Array]:
    packed = result.data.c.array
    return np.unpackbits(packed, axis=1), np.ones(len(packed))
