import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit.circuit import library
from qiskit.quantum_info import Operator
from scipy.linalg import expm

from qptwin import Design, InputError
from qptwin.experiment.design import named_design
from qptwin.quantum.gates import gate_unitary, parse_gate, pulse_layers, standard_name

QISKIT = {
    "x": library.XGate(), "H": library.HGate(), "s": library.SGate(), "SDG": library.SdgGate(),
    "T": library.TGate(), "tdg": library.TdgGate(), "SX": library.SXGate(), "sxdg": library.SXdgGate(),
    "Z45": library.RZGate(np.pi / 4), "mY90": library.RYGate(-np.pi / 2), "-x22.5": library.RXGate(-np.pi / 8),
    "cnot": library.CXGate(), "CY": library.CYGate(), "CZ": library.CZGate(), "CH": library.CHGate(),
    "CS": library.CSGate(), "SWAP": library.SwapGate(), "iSwap": library.iSwapGate(), "ECR": library.ECRGate(),
    "CCX": library.CCXGate(), "CCZ": library.CCZGate(), "CSWAP": library.CSwapGate(),
    "CCCX": library.C3XGate(), "SQRTISWAP^2": library.iSwapGate(), "SQRTSWAP^2": library.SwapGate(),
    "MS": library.RXXGate(np.pi / 2), "xx90": library.RXXGate(np.pi / 2), "ZX90": library.RZXGate(np.pi / 2),
    "mYY22.5": library.RYYGate(-np.pi / 8), "X/2": library.SXGate(), "-Y/2": library.RYGate(-np.pi / 2),
    "+Z/7": library.RZGate(np.pi / 7), "RX(pi/2)": library.SXGate(), "ry(-0.3)": library.RYGate(-0.3),
    "RZZ(0.3)": library.RZZGate(0.3), "rzx( -(1 + π) / 4 )": library.RZXGate(-(1 + np.pi) / 4),
    "CPHASE(2*pi/3)": library.CPhaseGate(2 * np.pi / 3), "p(1e-1)": library.PhaseGate(0.1),
    "U3(0.3, -1.1, pi/5)": library.U3Gate(0.3, -1.1, np.pi / 5), "RZ(30deg)": library.RZGate(np.pi / 6),
    "CRX(.4)": library.CRXGate(0.4), "CRY(1-2-3)": library.CRYGate(-4), "CRZ(1/2/4)": library.CRZGate(0.125),
    "(I H).CZ.(I H)": library.CXGate(), "(I I H).CCZ.( I (I H) )": library.CCXGate(),
}  # fmt: skip


@pytest.mark.parametrize("name", QISKIT)
def test_names_agree_with_qiskit(name):
    assert Operator(QISKIT[name]).reverse_qargs().equiv(gate_unitary(name))
    np.testing.assert_allclose(gate_unitary(standard_name(name)), gate_unitary(name), atol=1e-14)


def test_fsim_agrees_with_cirq():
    import cirq

    np.testing.assert_allclose(gate_unitary("fSim(0.7, pi/6)"), cirq.unitary(cirq.FSimGate(0.7, np.pi / 6)), atol=1e-14)


def test_spellings_of_one_rotation_are_one_label():
    assert {standard_name(name) for name in ("-X/2", "RX(-pi/2)", "rx(-90°)", "mx90")} == {"mX90"}
    assert named_design("I,X,RY(pi/2),X/2/I,X/2,U3(pi/2,0,0)", 1).meas == ("I", "X90", "U3(pi/2,0,0)")


def test_entangled_states_can_be_prepared():
    bell = np.array([1, 0, 0, 1]) / np.sqrt(2)
    state = np.kron(bell, bell)
    design = Design(["(H I).CX (H I).CX"], ["I I I I"])
    np.testing.assert_allclose(design.states[0], np.outer(state, state), atol=1e-14)
    layers = [[(pulse.name, *qubits) for pulse, qubits in layer] for layer in pulse_layers("X (H.S I).CX")]
    assert layers == [[("X180", 0), ("H", 1), ("I", 2)], [("S", 1)], [("CX", 1, 2)]]


def test_pulses_run_in_time_order_with_qubit_0_leftmost():
    x90 = expm(-0.25j * np.pi * np.array([[0, 1], [1, 0]]))
    z90 = expm(-0.25j * np.pi * np.diag([1, -1]))
    np.testing.assert_allclose(gate_unitary("X90.Z90 I"), np.kron(z90 @ x90, np.eye(2)), atol=1e-14)
    np.testing.assert_allclose(gate_unitary("(X90.Z90)^2.X90^3"), gate_unitary("X90.Z90.X90.Z90.X270"), atol=1e-14)
    assert [p.name for p in parse_gate("(X90.H)^2.Y^0.-Y")[0].pulses()] == ["X90", "H", "X90", "H", "mY180"]


@pytest.mark.parametrize(
    "name",
    ["", "Y45x", "X90.", ".X90", "X90^", "X^-1", "X90..Y90", "CZ.X", "(X", "X)", "()", "X^2^2", "CZ CZ CZ",
     "X^" + "9" * 900, "(X^1000)^1001", "(" * 400 + "X" + ")" * 400, "X." * 10**5 + "X", "X٩٠", "\x1b[2J",
     "XX", "II90", "X/0", "RX()", "RX(90)", "RX(1/0)", "RX(1e999)", "RX(1,2)", "RX(2**3)", "RX(abs(1))", "RX(1",
     "(H I).H",
     "RX(" + "(" * 400 + "1" + ")" * 401],
    ids=lambda name: ascii(name[:12]),
)  # fmt: skip
def test_bad_names_get_a_short_clear_error(name):
    with pytest.raises(InputError, match="is not a pulse") as error:
        parse_gate(name)
    assert len(str(error.value)) < 250
    assert str(error.value).isprintable()


@settings(max_examples=600)
@given(
    st.lists(
        st.sampled_from(
            [*"XYZIm-.^() 0925", "CZ", "X90", "^999999", ".H", "\0", "é", "RX(", "pi", "/", "(H I)", "U3(1,"]
        ),
        max_size=9,
    )
)
def test_any_text_is_a_unitary_or_an_input_error(parts):
    name = "".join(parts)
    try:
        unitary = gate_unitary(name)
    except InputError:
        return
    np.testing.assert_allclose(unitary @ unitary.conj().T, np.eye(len(unitary)), atol=1e-8)
    np.testing.assert_allclose(gate_unitary(standard_name(name)), unitary, atol=1e-8)
