"""Textbook systems that no setting of `infer_dynamics` was tuned on. Keep it so."""

from __future__ import annotations

from benchmarks.textbook_systems import System

HELD_OUT = {
    "Harvested stock": System(["0.6*x - 0.003*x**2 - 18"], [[45], [260]], 20),
    "Falling with drag": System(["9.8 - 0.004*x**2"], [[0], [90]], 14),
    "Two compartments": System(["0.2*y - 0.65*x", "0.5*x - 0.2*y"], [[100, 0], [10, 70]], 15),
    "Inventory and workforce": System(
        ["2*y - 80", "30 - 0.1*x - 0.25*y"], [[120, 30], [260, 55]], 30
    ),
    "Selkov glycolysis": System(
        ["0.08*y - x + x**2*y", "0.6 - 0.08*y - x**2*y"], [[0.3, 0.5], [1.5, 2]], 25
    ),
    "Schnakenberg": System(["0.2 - x + x**2*y", "0.9 - x**2*y"], [[0.5, 2], [2, 0.4]], 20),
    "Mutualism": System(
        ["0.5*x - 0.01*x**2 + 0.004*x*y", "0.3*y - 0.008*y**2 + 0.003*x*y"], [[3, 80], [110, 2]], 20
    ),
    "Rayleigh oscillator": System(["y", "-x + y - y**3/3"], [[0.2, 0], [-3, 2.5]], 18),
    "Reversible binding": System(
        ["0.3*z - 0.08*x*y", "0.3*z - 0.08*x*y", "0.08*x*y - 0.3*z"], [[10, 6, 0], [0, 2, 9]], 6
    ),
    "Viral dynamics": System(
        ["10 - 0.1*x - 0.005*x*z", "0.005*x*z - 0.5*y", "6*y - 1.5*z"],
        [[100, 0, 2], [40, 12, 5]],
        30,
    ),
    "Rigid body": System(["-0.5*y*z", "x*z", "-0.5*x*y"], [[1, 0.5, 1.2], [1.5, 1, -0.4]], 15),
    "SIRD": System(
        ["-0.0004*x*y", "0.0004*x*y - 0.13*y", "0.1*y", "0.03*y"],
        [[995, 5, 0, 0], [600, 50, 100, 10]],
        70,
    ),
    "Draining tank": System(["1 - 0.5*x**0.5"], [[16], [0.3]], 30, ["power"]),
    "Solow growth": System(["0.3*x**0.35 - 0.08*x"], [[0.2], [16]], 60, ["power"]),
    "Self-activating gene": System(["0.1 + 4*x**2/(4 + x**2) - 0.7*x"], [[0.9], [9]], 14),
    "Saturating elimination": System(["-0.9*x", "0.9*x - 6*y/(8 + y)"], [[60, 0], [15, 4]], 16),
    "Saturating incidence": System(
        ["5 - 0.05*x - 0.3*x*y/(20 + y)", "0.3*x*y/(20 + y) - 0.3*y"], [[100, 1], [20, 40]], 40
    ),
    "SIR by shares": System(
        ["-0.5*x*y/(x + y + z)", "0.5*x*y/(x + y + z) - 0.15*y", "0.15*y"],
        [[990, 10, 0], [300, 15, 60]],
        50,
    ),
    "Gierer-Meinhardt": System(
        ["0.1 - x + x**2/y", "1.2*x**2 - 1.2*y"], [[1.8, 1], [0.8, 1.4]], 18
    ),
    "Adler's phase": System(["1.3 - sin(x)"], [[0], [3]], 15, ["sin", "cos"]),
}
