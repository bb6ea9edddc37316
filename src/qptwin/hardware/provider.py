"""One way to submit, watch and fetch jobs, for Qiskit's backends and samplers."""

import math
import re
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from datetime import datetime
from types import SimpleNamespace
from typing import Any

import numpy as np

from qptwin._arrays import Array
from qptwin._errors import InputError, optional_module, printable
from qptwin.hardware import ionq
from qptwin.hardware.instructions import InstructionSet, is_kind
from qptwin.hardware.options import changed_options, check_options

FAILED = ("ERROR", "CANCELLED")

_IBM_JOB_SECONDS, _IBM_JOBS_A_MINUTE = 3 * 3600, 5
_TIME_MARGIN = 0.8
"""The share of its allowed time that a job is planned to take."""
_JOB_OVERHEAD = 2.0
"""An allowance of seconds for loading a job."""
_STOCK_SIMULATORS = ("qiskit_aer.", "qiskit_ibm_runtime.fake_provider.")
_MOST_DENSE_QUBITS = 8
"""A wider circuit of several groups is simulated as a matrix product state."""


class Provider:
    """A `BackendV2` or a `SamplerV2`, with what can be learned of the device and the service behind it."""

    def __init__(self, device: Any, seed: int) -> None:
        optional_module("qiskit", "qiskit")
        self.backend, self._sampler = _backend_and_sampler(device)
        self._seeds = [seed]
        self._service: Any = getattr(self.backend, "service", None)
        self._fetch = getattr(self._service, "job", None) or getattr(self.backend, "retrieve_job", None)
        self.can_fetch = callable(self._fetch)
        """Whether a job can be found again by its id."""
        self._takes_seed = hasattr(getattr(self.backend, "options", None), "seed_simulator")
        self.is_local = not self.can_fetch and (self._takes_seed or is_kind(device, "StatevectorSampler"))
        """Whether it is a simulator in this process, whose jobs cost nothing."""
        self.name = str(getattr(self.backend, "name", type(device).__name__))
        self.most_circuits: int | None = getattr(self.backend, "max_circuits", None)
        self.most_shots: int | None = getattr(self.backend, "max_shots", None) if self._service is None else None

        options = getattr(self._sampler, "options", None)
        changed = changed_options(options)
        check_options(changed, simulates=self.is_local)
        run_options = getattr(options, "run_options", None) or {}
        self.instructions = InstructionSet(self.backend, run_options.get("noise_model"))
        self._run_options: dict[str, Any] = {}
        if self.can_fetch and is_kind(device, "BackendSamplerV2"):  # it would hide the provider's job ids
            self._sampler, self._run_options = None, dict(run_options)
        if self.instructions.is_ionq:
            check_options(changed_options(self.backend.options, ionq.usual_options(self.backend)), simulates=False)
            self._run_options |= ionq.run_options(self.backend)
            self.most_shots = ionq.MOST_SHOTS
        is_ibm = is_kind(self.backend, "IBMBackend")
        self.is_known = self.is_local or is_ibm or self.instructions.is_ionq
        """Whether it is known to play circuits as they are sent."""
        self.jobs_a_minute = _IBM_JOBS_A_MINUTE if is_ibm else math.inf
        self.can_search = hasattr(self._service, "jobs") and hasattr(
            getattr(self._sampler, "options", 0), "environment"
        )
        """Whether a job can be found by its tag."""
        usual_delay = getattr(self.backend, "default_rep_delay", None)
        self._rep_delay = changed.get("execution.rep_delay", run_options.get("rep_delay", usual_delay))
        limits = [changed.get(name) or math.inf for name in ("max_execution_time", "environment.max_execution_time")]
        self._most_seconds = _TIME_MARGIN * min(_IBM_JOB_SECONDS, *limits)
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

    def seconds(self, circuits: int, shots: int, one_shot: float) -> float | None:
        """The device time of a job whose circuits take `one_shot` for a shot each. None if the device does not say."""
        return None if self._rep_delay is None else _JOB_OVERHEAD + shots * (one_shot + circuits * self._rep_delay)

    def parts(self, seconds: float | None) -> int:
        """Among how many jobs this device time must be shared, so that none is cancelled."""
        if seconds is None or seconds <= self._most_seconds:
            return 1
        return math.ceil((seconds - _JOB_OVERHEAD) / max(self._most_seconds - _JOB_OVERHEAD, 1))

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
                stack.enter_context(_temporarily(environment, "job_tags", [*(environment.job_tags or ()), tag]))
            reseeded = self._reseed(stack, number)
            job = self._sampler.run(circuits, shots=shots)
            if reseeded:  # the simulation reads its seed in another thread
                with suppress(Exception):
                    job.result()
            return job

    def _reseed(self, stack: ExitStack, number: int) -> bool:
        """Give a seeded sampler a new seed for this job, or two runs would be copies. Returns whether it has one."""
        sampler, options = self._sampler, getattr(self._sampler, "options", None)
        tables = [getattr(options, name, None) or {} for name in ("run_options", "backend_options")]
        seeds = [getattr(sampler, "seed", None), getattr(options, "seed_simulator", None)]
        own = [seed for seed in (*seeds, *(table.get("seed_simulator") for table in tables)) if isinstance(seed, int)]
        if not own or not self.is_local:
            return False
        seed = _seed(*self._seeds, own[0], number)
        if hasattr(options, "seed_simulator"):
            stack.enter_context(_temporarily(options, "seed_simulator", seed))
        elif hasattr(sampler, "_seed"):
            is_exact = is_kind(sampler, "StatevectorSampler")  # it starts from its seed again for every circuit
            stack.enter_context(_temporarily(sampler, "_seed", np.random.default_rng(seed) if is_exact else seed))
        return True

    def find(self, job_id: str | None, tag: str) -> Any:
        """A job of an earlier call: by its id or, if that was never learned, by its tag. None if there is none."""
        if job_id is not None and self._fetch is not None:
            try:
                return self._fetch(job_id)
            except Exception as error:
                if not is_kind(error, ionq.FAILURE):
                    raise
                return SimpleNamespace(job_id=lambda: job_id, status=lambda: "ERROR", result=lambda: None)
        if self.can_search:
            return next(iter(self._service.jobs(job_tags=[tag])), None)
        return None

    def status(self, job: Any) -> str:
        """Qiskit's name for the state of a job, such as QUEUED, RUNNING, DONE or ERROR."""
        try:
            state = job.status()
        except Exception as error:
            if not is_kind(error, ionq.FAILURE):
                raise
            return "ERROR"
        return str(getattr(state, "name", state)).upper()

    def failure(self, job: Any) -> tuple[str, bool]:
        """Why a job that has ended gave no counts, and whether that is because it ran too long."""
        try:
            job.result()
        except Exception as error:
            return self.describe_error(error), is_kind(error, "RuntimeJobMaxTimeoutError")
        return self.status(job).lower(), False

    def table(self, job: Any, shape: tuple[int, int, int]) -> Array:
        """The counts [circuit, site, outcome] of a finished job. A site's first qubit is an outcome's leftmost bit."""
        if self.separates:
            by_site = self._count(job.result(), (shape[1] * shape[0], 1, shape[2]))
            return by_site.reshape(shape[1], shape[0], -1).swapaxes(0, 1)
        return self._count(job.result(), shape)

    def _count(self, result: Any, shape: tuple[int, int, int]) -> Array:
        size, is_plain = shape[2].bit_length() - 1, hasattr(result, "get_counts")
        table, width = np.zeros(shape, np.int64), shape[1] * size
        places, values = np.arange(shape[1]) * shape[2], 1 << np.arange(size)[::-1]
        for k, row in enumerate(table):
            bits, weights = _bits_of_counts(result.get_counts(k), width) if is_plain else _bits_of_shots(result[k])
            cells = bits[:, ::-1][:, :width].reshape(len(bits), -1, size) @ values + places
            row[:] = np.bincount(cells.ravel(), np.repeat(weights, shape[1]), row.size).reshape(row.shape)
        return table

    def time(self, job: Any) -> float | None:
        """The middle of the time that a job ran, in seconds since 1970. None if the provider does not say."""
        metrics = job.metrics() if hasattr(job, "metrics") else {}
        with suppress(LookupError, TypeError, ValueError):
            stamps = metrics["timestamps"]
            return sum(datetime.fromisoformat(stamps[name]).timestamp() for name in ("running", "finished")) / 2
        return None

    def queue_length(self) -> int | None:
        """How many jobs of all users wait for the device."""
        with suppress(Exception):
            return int(self.backend.status().pending_jobs) if self.can_fetch else None
        return None

    def describe_error(self, error: BaseException) -> str:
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
        if is_kind(device, "IBMBackend"):  # IBM's hardware runs only through its own sampler
            return device, optional_module("qiskit_ibm_runtime", "ibm").SamplerV2(mode=device)
        return device, None
    if not isinstance(device, BaseSamplerV2):
        raise InputError(f"The device must be a Qiskit BackendV2 or SamplerV2, not {type(device).__name__}.")
    backend = getattr(device, "backend", None) or getattr(device, "_backend", None)  # Aer's has no public one
    backend = backend() if callable(backend) else backend
    return backend if isinstance(backend, BackendV2) else None, device


def _seed(*numbers: int) -> int:
    return int(np.random.default_rng([abs(number) for number in numbers]).integers(2**31))


@contextmanager
def _temporarily(owner: Any, name: str, value: object) -> Iterator[None]:
    """Set an attribute for the length of a `with` block."""
    before = getattr(owner, name)
    setattr(owner, name, value)
    try:
        yield
    finally:
        setattr(owner, name, before)


def _bits_of_counts(counts: dict[str, int], width: int) -> tuple[Array, Sequence[int] | Array]:
    """The bits [outcome, clbit], with clbit 0 last, and how often each outcome came."""
    text = "".join(key.replace(" ", "").zfill(width) for key in counts)
    return np.frombuffer(text.encode(), np.uint8).reshape(len(counts), width) & 1, list(counts.values())


def _bits_of_shots(result: Any) -> tuple[Array, Sequence[int] | Array]:
    """The same for a sampler's result, in which each shot counts once."""
    packed = result.data.c.array
    return np.unpackbits(packed, axis=1), np.ones(len(packed))
