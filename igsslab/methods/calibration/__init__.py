"""Calibration of any noisy model."""
