"""Importing this registers the Gymnasium environment `mpcrail/Train-v0`."""

from mpcrail.loop.gym import register

register()
