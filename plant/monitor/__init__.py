"""The outside monitor: finds collisions, passed signals and overspeeds from the true motion.

It shares no code, state or threshold with the signalling or ATP.
"""
