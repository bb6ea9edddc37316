"""PRX, R, GPI and GPI2, from their names to a device."""

from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from mock_devices import line_device
from qiskit import qasm3
from qiskit.circuit import Gate, Parameter
from qiskit.circuit.library import RGate
from qiskit.quantum_info import Operator

import qptwin
from qptwin import Design, Device, InputError
from qptwin.quantum.gates import gate_unitary, parse_gate, rotation, standard_name

PI = np.pi
ANGLES = {
    "R(0.25,0.5)": (0.25, 0.5), "prx(pi/2, pi/5)": (PI / 2, PI / 5), "PRX(-1.2,pi)": (-1.2, PI),
    "PRX(0.25turn,0.1turn)": (PI / 2, PI / 5), "PRX(0.5rad,0)": (0.5, 0), "PRX(90deg,-90°)": (PI / 2, -PI / 2),
    "GPI(0)": (PI, 0), "GPi(0.1)": (PI, PI / 5), "GPI(pi/3)": (PI, PI / 3), "GPI2(1/4)": (PI / 2, PI / 2),
    "gpi2(-0.123)": (PI / 2, -0.246 * PI), "GPI2(pi)": (PI / 2, PI), "GPI2(1.3rad)": (PI / 2, 1.3),
}  # fmt: skip
IONS = ["I", "GPI(0.1)", "GPI2(0.5)", "GPI2(0.25)"], ["I", "GPI2(0)", "GPI2(0.25)"]
TRIANGLE = ["I", "PRX(pi,0)", "PRX(pi/2,pi/6)", "PRX(pi/2,2*pi/3)"], ["I", "R(pi/2,pi/6)", "R(pi/2,2*pi/3)"]


@pytest.mark.parametrize("name", ANGLES)
def test_each_name_is_its_rotation_everywhere(name, tmp_path):
    truth = Operator(RGate(*ANGLES[name]))
    [pulse] = parse_gate(name)[0].pulses()
    assert truth.equiv(gate_unitary(name)) and truth.equiv(rotation(pulse.axis, pulse.degrees))
    qptwin.write_circuits(name, tmp_path)
    programs = (qasm3.loads(path.read_text()) for path in sorted(Path(tmp_path, "qasm").iterdir()))
    written = next(step.operation for program in programs for step in program.data if step.name == "r")
    assert truth.equiv(Operator(written))
    [played] = qptwin.run_on_qiskit(name, line_device(2), dry_run=True).played.values()
    assert truth.equiv(Operator(played))


def test_ionqs_matrices_have_their_own_global_phase():
    phase = np.exp(2j * PI * 0.1)
    np.testing.assert_allclose(gate_unitary("GPI(0.1)"), [[0, 1 / phase], [phase, 0]], atol=1e-14)
    np.testing.assert_allclose(gate_unitary("GPI2(0.1)") * 2**0.5, [[1, -1j / phase], [-1j * phase, 1]], atol=1e-14)


@pytest.mark.parametrize(
    ("name", "remedy"),
    [("GPI2(1.5708)", "1.5708rad"), ("GPI(0.785)", "0.785rad"), ("GPI(90)", "90deg"), ("PRX(0.25,0)", "0.25turn"),
     ("PRX(0.5,0.25)", "0.25turn"), ("R(90,0)", "90deg"), ("GPI(0,1)", "takes 1 angle")],
)  # fmt: skip
def test_a_number_that_looks_like_another_unit_is_refused(name, remedy):
    with pytest.raises(InputError, match=remedy):
        parse_gate(name)


@given(st.sampled_from(["GPI({}rad)", "GPI2({}turn)", "PRX({}rad,1)", "R(1,{})"]), st.floats(-2, 2))
def test_the_standard_name_reads_back_as_itself(form, number):
    name = standard_name(form.format(number))
    assert standard_name(name) == name
    np.testing.assert_allclose(gate_unitary(name), gate_unitary(form.format(number)), atol=1e-10)


@pytest.mark.parametrize("probes", [IONS, TRIANGLE])
def test_native_probes_are_simulated_and_corrected_with_their_errors(probes, tmp_path):
    device, gate = Device(depolarizing=0.03, over_rotation=0.05, pulse_fidelity=0.99), "PRX(pi/2,pi/5)"
    qptwin.write(
        tmp_path / "c.csv", qptwin.simulate(gate, device, design=Design.product(*probes, qubits=1), shots=10**9)
    )
    result = qptwin.fit(tmp_path / "c.csv")[-1]
    assert result.process_fidelity.value == pytest.approx(device.gate(gate).process_fidelity(gate), abs=3e-4)
    assert len(result.pulses) == len({*probes[0], *probes[1]} - {"I"})
    np.testing.assert_allclose([pulse.over_rotation.value for pulse in result.pulses], 0.05, atol=0.005)


@pytest.mark.parametrize("unit", [2 * PI, 1])
def test_a_device_gets_its_own_instruction_in_its_own_unit(unit):
    class Own(Gate):
        def __array__(self, dtype=None, copy=None):
            return RGate(PI / 2, float(self.params[0]) * unit).to_matrix()

    device = line_device(2)
    device.target.add_instruction(Own("gpi2", 1, [Parameter("phi")]), {(0,): None, (1,): None})
    [played] = qptwin.run_on_qiskit("GPI2(0.1)", device, dry_run=True).played.values()
    [step] = played.data
    assert (step.name, step.params) == ("gpi2", [pytest.approx(0.2 * PI / unit)])
