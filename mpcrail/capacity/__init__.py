"""Minimum headways, and the signals that minimise them. It may import `loop` and below."""
