"""Getting an experiment played: circuit files for any control stack, and Qiskit devices."""
