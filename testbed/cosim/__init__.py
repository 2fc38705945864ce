"""Wires the simulators into a mosaik world, and runs it."""
