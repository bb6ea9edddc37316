"""The simulated lab: noisy devices, tomography on them, and randomized benchmarking."""
