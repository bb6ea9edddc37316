"""What Qiskit's tools record."""
