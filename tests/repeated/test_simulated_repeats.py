import numpy as np
import pytest
from planted import noisy_gate, tables

import qptwin
from qptwin import Channel, Design, Device, InputError


def test_each_power_is_the_gate_played_that_often(rng):
    kraus = noisy_gate(rng, 2)[1]
    data = qptwin.simulate(Channel.from_kraus(kraus), shots=None, repeats=[1, 3])
    thrice = [a @ b @ c for a in kraus for b in kraus for c in kraus]
    assert data.processes == ("identity", "gate", "gate^3")
    assert np.allclose(data["gate^3"].array, tables(thrice, Design.default(2))[0])


def test_auto_goes_as_deep_as_the_gate_is_good(run):
    assert run("simulate", "CZ", "--infidelity", 0.004, "--repeats", "auto", "--out", "cz.csv").status == 0
    assert qptwin.read("cz.csv").processes[-1] == "CZ^124"
    deepest = qptwin.simulate("X90", Device(pulse_fidelity=0.999), repeats="auto").processes[-1]
    assert abs(int(deepest.removeprefix("X90^")) - 1 / (2 * 0.0015)) < 2


def test_repeats_that_cannot_be_simulated():
    with pytest.raises(InputError, match="--infidelity"):
        qptwin.simulate("X90", repeats="auto")
    with pytest.raises(InputError, match="need a gate"):
        qptwin.simulate(None, repeats=[1, 2])
