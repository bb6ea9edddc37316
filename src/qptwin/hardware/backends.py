"""Qiskit backends by name."""

import re
from difflib import get_close_matches
from typing import Any

from qptwin._errors import InputError, optional_module, quoted


def named_backend(name: str, account: str | None = None) -> Any:
    """The backend "aer", a fake device such as "fake_manila", or a device of the IBM account that Qiskit has saved."""
    key = name.strip().casefold()
    if key in ("aer", "aer_simulator"):
        return optional_module("qiskit_aer", "ibm").AerSimulator()
    if key.startswith("fake"):
        return _fake(name)
    if not re.fullmatch(r"[a-z]{2,12}_\w{1,24}", key):  # the text is not repeated, as it may be a pasted token
        raise InputError("The backend must be aer, a fake device such as fake_manila, or a name such as ibm_kingston.")
    runtime = optional_module("qiskit_ibm_runtime", "ibm")
    # Errors about an account may quote its token, so only their kind is told.
    try:
        service = runtime.QiskitRuntimeService(name=account)
    except Exception as error:
        raise InputError(
            f"The saved IBM account could not be opened ({type(error).__name__}). Check the network, or save an "
            "account with QiskitRuntimeService.save_account in Python."
        ) from None
    try:
        return service.backend(key)
    except Exception as error:
        raise InputError(f"The IBM account gave no backend {quoted(key)} ({type(error).__name__}).") from None


def _fake(name: str) -> Any:
    def key(text: str) -> str:
        return re.sub(r"[\s_-]|v2$", "", text.casefold())

    optional_module("qiskit_aer", "ibm")
    module = optional_module("qiskit_ibm_runtime.fake_provider", "ibm")
    kinds = {kind.backend_name: kind for kind in vars(module).values() if getattr(kind, "backend_name", None)}
    for known, kind in kinds.items():
        if key(known) == key(name):
            return kind()
    near = ", ".join(get_close_matches(name.casefold(), list(kinds), cutoff=0))
    raise InputError(f"There is no fake device {quoted(name)}. The nearest names are {near}.")
