"""Whole scenarios, loaded and written. It may import `assembly` and below."""
