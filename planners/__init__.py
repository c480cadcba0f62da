"""What decides: the configurer, the MPC and the other controllers. SI units."""
