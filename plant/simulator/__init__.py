"""The simulator's input, its tables and its step. It may import all of `plant`."""
