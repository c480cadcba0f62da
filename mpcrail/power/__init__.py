"""Power demand on the substations, and lowering its peak."""
