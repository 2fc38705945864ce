"""Studies of many runs: the seasons replayed, every contingency swept, and results compared."""
