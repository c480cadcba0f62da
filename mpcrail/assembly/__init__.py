"""A scenario, turned into the plant's input and its controllers. It may import `scenario`."""
