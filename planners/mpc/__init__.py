"""The MPC's estimator, problem and solvers. It may import `configurer` and below."""
