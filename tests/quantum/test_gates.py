import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit.circuit import library
from qiskit.quantum_info import Operator
from scipy.linalg import expm

from qptwin import InputError
from qptwin.quantum.gates import gate_unitary, parse_gate, standard_name

QISKIT = {
    "x": library.XGate(), "H": library.HGate(), "s": library.SGate(), "SDG": library.SdgGate(),
    "T": library.TGate(), "tdg": library.TdgGate(), "SX": library.SXGate(), "sxdg": library.SXdgGate(),
    "Z45": library.RZGate(np.pi / 4), "mY90": library.RYGate(-np.pi / 2), "-x22.5": library.RXGate(-np.pi / 8),
    "cnot": library.CXGate(), "CY": library.CYGate(), "CZ": library.CZGate(), "CH": library.CHGate(),
    "CS": library.CSGate(), "SWAP": library.SwapGate(), "iSwap": library.iSwapGate(), "ECR": library.ECRGate(),
    "CCX": library.CCXGate(), "CCZ": library.CCZGate(), "CSWAP": library.CSwapGate(),
    "CCCX": library.C3XGate(), "SQRTISWAP^2": library.iSwapGate(), "SQRTSWAP^2": library.SwapGate(),
}  # fmt: skip


@pytest.mark.parametrize("name", QISKIT)
def test_names_agree_with_qiskit(name):
    assert Operator(QISKIT[name]).reverse_qargs().equiv(gate_unitary(name))


def test_pulses_run_in_time_order_with_qubit_0_leftmost():
    x90 = expm(-0.25j * np.pi * np.array([[0, 1], [1, 0]]))
    z90 = expm(-0.25j * np.pi * np.diag([1, -1]))
    np.testing.assert_allclose(gate_unitary("X90.Z90 I"), np.kron(z90 @ x90, np.eye(2)), atol=1e-14)
    np.testing.assert_allclose(gate_unitary("(X90.Z90)^2.X90^3"), gate_unitary("X90.Z90.X90.Z90.X270"), atol=1e-14)
    assert [p.name for p in parse_gate("(X90.H)^2.Y^0.-Y")[0].pulses()] == ["X90", "H", "X90", "H", "mY180"]


@pytest.mark.parametrize(
    "name",
    ["", "Y45x", "X90.", ".X90", "X90^", "X^-1", "X90..Y90", "CZ.X", "(X", "X)", "()", "X^2^2", "CZ CZ CZ",
     "X^" + "9" * 900, "(X^1000)^1001", "(" * 400 + "X" + ")" * 400, "X." * 10**5 + "X", "X٩٠", "\x1b[2J"],
    ids=lambda name: ascii(name[:12]),
)  # fmt: skip
def test_bad_names_get_a_short_clear_error(name):
    with pytest.raises(InputError, match="is not a pulse") as error:
        parse_gate(name)
    assert len(str(error.value)) < 250
    assert str(error.value).isprintable()


@settings(max_examples=600)
@given(st.lists(st.sampled_from([*"XYZIm-.^() 0925", "CZ", "X90", "^999999", ".H", "\0", "é"]), max_size=9))
def test_any_text_is_a_unitary_or_an_input_error(parts):
    name = "".join(parts)
    try:
        unitary = gate_unitary(name)
    except InputError:
        return
    np.testing.assert_allclose(unitary @ unitary.conj().T, np.eye(len(unitary)), atol=1e-8)
    np.testing.assert_allclose(gate_unitary(standard_name(name)), unitary, atol=1e-8)
