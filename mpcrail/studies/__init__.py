"""Many runs of one scenario: sweeps, Monte Carlo and searches, on local cores or a cluster."""
