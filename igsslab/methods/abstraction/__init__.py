"""Cheaper stand-ins for groups of agents."""
