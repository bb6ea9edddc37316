"""Fidelities, intervals, misfit and warnings, each written once over a `Fit`, and the `Result` that holds them."""
