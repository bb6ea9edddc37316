"""The sweep's simulator, against Qiskit's circuits and QuTiP's Lindbladians."""

from dataclasses import replace

import numpy as np
import pytest
import random_devices as devices


@pytest.mark.parametrize("ancillas", [False, True])
def test_the_random_devices_agree_with_qiskit_and_qutip(ancillas):
    qutip, info = pytest.importorskip("qutip"), pytest.importorskip("qiskit.quantum_info")
    from qiskit.circuit.library import CXGate, HGate, RVGate

    rng = np.random.default_rng(0)
    lab = devices.random_lab(rng, 2, "composite")
    jump, leak = devices.random_operator(rng, 4) / 20, devices.random_leak(rng, 4, 0.05)
    noise = devices.superoperator(jump) + devices.decay(jump.conj().T @ jump)
    lab = replace(lab, noise=noise, noise_follows=False, leak=leak, entanglers=None)

    # Both libraries stack columns. Qiskit's first qubit is the rightmost factor.
    generator = qutip.liouvillian(qutip.Qobj(lab.ideal + lab.error), [qutip.Qobj(jump)])
    generator -= (qutip.spre(qutip.Qobj(leak)) + qutip.spost(qutip.Qobj(leak))) / 2
    gate = info.SuperOp(generator.expm().full())

    def play(state, label):
        for k, (qubit, name) in enumerate(zip(lab.qubits, label.split(), strict=False)):
            x, y = {"X90": (1, 0), "mX90": (-1, 0), "Y90": (0, 1), "mY90": (0, -1)}.get(name, (1, 0))
            axis = np.pi / 2 * np.array([x * (1 + qubit.over_rotation), y * (1 + qubit.over_rotation), qubit.detuning])
            for _ in range({"I": 0, "X180": 2}.get(name, 1)):
                state = state.evolve(RVGate(*axis), [k])
        return state

    qubits = lab.qubits if ancillas else lab.qubits[:2]
    prep, meas = ("BELL2", "X90 Y90 I X90") if ancillas else ("X180 mY90", "X90 Y90")
    state = info.DensityMatrix(devices.kron(np.diag([1 - each.thermal, each.thermal]) for each in qubits[::-1]))
    for k in (0, 1) if ancillas else ():
        state = state.evolve(HGate(), [k]).evolve(CXGate(), [k, k + 2])
    state = play((state if ancillas else play(state, prep)).evolve(gate.power(3), [1, 0]), meas)
    confusion = devices.kron(np.array([[1 - up, down], [up, 1 - down]]) for up, down in (q.misread for q in qubits))
    expected = confusion @ np.diag(state.reverse_qargs().data).real
    assert lab.probabilities([prep], [meas], depth=3)[0, 0] == pytest.approx(expected, abs=1e-10)

    transfer, target = info.PTM(gate).data.real, info.PTM(info.Operator(lab.target)).data.real
    assert lab.truth["survival"] == pytest.approx(transfer[0, 0])
    assert lab.truth["process_fidelity"] == pytest.approx(np.vdot(target, transfer) / 16 / transfer[0, 0])


def test_the_truths_of_a_tilted_and_dephased_gate_are_those_worked_out_by_hand():
    tilt, flips = np.radians(10), 0.1
    ideal, actual = devices.rotation(X=90), devices.rotation(X=90 * np.cos(tilt), Z=90 * np.sin(tilt))
    perfect = devices.Lab((devices.Qubit(),) * 2, ideal, 0 * ideal, np.zeros((4, 4)), noise_follows=True)

    tilted = replace(perfect, error=actual - ideal).truth
    assert tilted["process_fidelity"] == pytest.approx(np.cos(tilt / 2) ** 4)
    assert tilted["aligned_fidelity"] == pytest.approx(1)

    dephased = replace(perfect, noise=devices.lindbladian([devices.PAULI["Z"]], flips))
    assert dephased.truth["process_fidelity"] == pytest.approx(1 - flips)
    assert dephased.truth["aligned_fidelity"] == pytest.approx((2 - 2 * flips + 2 * np.sqrt(1 - 2 * flips)) / 4)

    turned = replace(perfect, error=devices.rotation(X=5), phases=np.array([2.0]))
    assert turned.best_phases == pytest.approx([2.0], abs=1e-6)
    assert turned.truth["process_fidelity"] == pytest.approx(np.cos(np.radians(2.5)) ** 2)
