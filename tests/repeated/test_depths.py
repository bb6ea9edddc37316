import numpy as np
import pytest

from qptwin import InputError, to_channel
from qptwin.experiment.depths import checked_depths, power_name, split_power
from qptwin.quantum.gates import gate_unitary

GATES = ["X90", "cnot", "X90 I", "X90.Y90", "X22.5", "X90^2", "H.T CZ", "X90^2 Y90^2", "-x90.h^3 I"]


@pytest.mark.parametrize("name", [*GATES, "gate", "my gate", "v1.2", "a^b", "gate^2", "(a)(b)", "(a)", "pulse (new)"])
@pytest.mark.parametrize("depth", [2, 17, 10**6])
def test_a_power_is_named_and_read_back(name, depth):
    assert split_power(power_name(name, depth)) == (name, depth)


@pytest.mark.parametrize("name", GATES)
def test_the_name_of_a_power_is_the_repeated_gate(name):
    assert np.allclose(gate_unitary(power_name(name, 7)), np.linalg.matrix_power(gate_unitary(name), 7))


@pytest.mark.parametrize("name", ["X90.Y90^4", "X90 I^4", "X90^2 Y90^3", "a^b", "^4"])
def test_a_power_of_one_part_is_no_power_of_the_whole(name):
    assert split_power(name) == (name, 1)


@pytest.mark.parametrize("given", ["1,4,17", " 17 4, 1,0", [4, 1, 17, 4], np.array([1, 4, 17])])
def test_depths_come_out_in_order(given):
    assert checked_depths(given) == (1, 4, 17)


@pytest.mark.parametrize("given", ["", "0", "1,x", "-1", "1.5", [1.5], [True], 2.0, "1,2000000", range(100), "auto"])
def test_bad_depths_are_refused(given):
    with pytest.raises(InputError, match="repeats"):
        checked_depths(given)


@pytest.mark.parametrize(("gate", "order"), [("X90", 4), ("CZ", 2), ("X120", 3), ("T", 8)])
@pytest.mark.parametrize("infidelity", [1e-5, 5e-4, 4e-3, 0.03])
def test_chosen_depths_reach_the_decay_and_differ_within_the_order(gate, order, infidelity):
    depths = np.array(checked_depths("auto", infidelity, to_channel(gate).ptm))
    assert depths[0] == 1
    assert abs(depths[-1] - 0.5 / infidelity) <= 1.5
    assert (depths[1:] / depths[:-1]).max() <= 6
    assert len({0, *depths % order}) >= min(order, 3)
