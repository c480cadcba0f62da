"""The interlocking, and the authorities that it grants. It may import `train` and below."""
