"""What the names in a sweep say: which process is a rotation, and which parameter an angle."""

import re

_ANGLE = re.compile(r"(?:^|[^a-z])(?:theta|phi|angle|phase|θ|φ|ϕ)(?:$|[^a-z]|deg|rad)")


def is_angle_name(name: str) -> bool:
    return bool(_ANGLE.search(name.casefold()))


def rotation_paulis(process: str) -> str | None:
    """The Pauli string of a process that is named as a rotation, but with no angle.

    >>> [rotation_paulis(name) for name in ("rx", "Rzz(theta)", "RX(0.3)", "X")]
    ['X', 'ZZ', None, None]
    """
    match = re.fullmatch(r"R_?([XYZ]{1,5}) ?(?:\((.*)\))?", process.upper())
    return match[1] if match and (match[2] is None or _ANGLE.fullmatch(match[2].casefold())) else None
