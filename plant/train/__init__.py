"""One train's state, motion, actuators, sensors and faults. It may import `physics` and below."""
