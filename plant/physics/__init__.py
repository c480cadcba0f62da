"""Stock, track, conditions, the force balance and braking curves. It may import `compiled`."""
