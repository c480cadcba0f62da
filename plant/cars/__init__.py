"""A train as cars and couplers: their motion, their brakes, and the sharing of its force."""
