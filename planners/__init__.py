"""What decides, in SI units. It may import `plant`."""
