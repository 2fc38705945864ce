"""The feeder as arrays, its topology, and the readers of network files."""
