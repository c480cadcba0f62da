"""ATP and ETCS, which know only the authority. It may import `train` and below."""
