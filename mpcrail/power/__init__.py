"""Power demand, and lowering its peak. It may import `loop` and below."""
