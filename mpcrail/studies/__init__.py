"""Many runs: sweeps, searches and comparisons. It may import `analyses` and below."""
