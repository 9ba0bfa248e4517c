"""Posterior distributions of any model's parameters."""
