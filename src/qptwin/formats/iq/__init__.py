"""IQ points: the readout signal, before it is told into outcomes."""
