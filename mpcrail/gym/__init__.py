"""Gymnasium environments on the same plant and ATP. Importing this registers `mpcrail/Train-v0`."""

from mpcrail.errors import InputError

try:
    import gymnasium
except ImportError:
    raise InputError("this needs Gymnasium; install mpcrail with its `gym` extra") from None

gymnasium.register(
    "mpcrail/Train-v0",
    "mpcrail.gym.environments:TrainEnv",
    vector_entry_point="mpcrail.gym.environments:TrainVectorEnv",
)
