"""What pyGSTi's standard gate labels mean."""

from qptwin.formats.pygsti.circuits import Operation

_AXES = {"x": "X", "y": "Y", "z": "Z"}
_ANGLES = {"": "{}90", "pi2": "{}90", "mpi2": "m{}90", "pi": "{}180", "pi4": "{}45"}
_CLIFFORDS = (
    "I", "Y90.X90", "mX90.mY90", "X180", "mY90.mX90", "X90.mY90", "Y180", "mY90.X90", "X90.Y90", "Z180", "Y90.mX90",
    "mX90.Y90", "H", "mX90", "Z90", "mY90", "X90", "X90.Y90.X90", "X180.Y90", "Y180.mX90", "mX90.Y90.mX90", "Y90",
    "Y180.X90", "mZ90",
)  # fmt: skip

NAMES = {f"G{a}{angle}": name.format(axis) for a, axis in _AXES.items() for angle, name in _ANGLES.items()}
"""The gate name of each label. Where two labels mean one gate, the later is the more usual."""
NAMES |= {"Gidle": "I", "Gi": "I", "Gh": "H", "Gp": "S", "Gpdag": "Sdg", "Gt": "T", "Gtdag": "Tdg"}
NAMES |= {f"G{a}{b}": f"{NAMES['G' + a]} {NAMES['G' + b]}" for a in "ixy" for b in "ixy"}
NAMES |= {f"G{a}{b}pi2": NAMES[f"G{a}{b}"] for a in "xy" for b in "xy"}
NAMES = {f"Gc{k}": name for k, name in enumerate(_CLIFFORDS)} | NAMES
NAMES |= {"Gn": "mY30.X90.Y30", "Gcphase": "CZ", "Gcnot": "CX", "Gswap": "SWAP", "Giswap": "ISWAP", "Gzz": "ZZ90"}
NAMES |= {"Gsqrtiswap": "SQRTISWAP", "Gcres": "XZ90", "Gecres": "SWAP.ECR.SWAP", "Gecr": "SWAP.ECR.SWAP"}
_FAMILIES = {"Gzr": "RZ", "Gczr": "CPHASE", "Gu3": "U3"}


def standard_meaning(operation: Operation) -> str | None:
    """The gate name of a standard label, or None.

    >>> standard_meaning(("Gxx", ("0", "1"))), standard_meaning(("Gxx", ())), standard_meaning(("Gzr;0.5", ("0",)))
    ('XX90', 'X90 X90', 'RZ(0.5)')
    """
    name, *angles = operation[0].split(";")
    if angles:
        return f"{_FAMILIES[name]}({','.join(angles)})" if name in _FAMILIES else None
    if name == "Gxx" and operation[1]:  # the older model packs, which name no qubits, mean two pulses by it
        return "XX90"
    return NAMES.get(name)
