"""Run a model over a design of parameter values."""
