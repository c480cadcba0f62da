"""The base for other projects' records."""

import logging
from contextvars import ContextVar
from difflib import get_close_matches
from enum import IntEnum
from typing import Any, ClassVar

from pydantic import BaseModel, ConfigDict, model_validator

from mpcrail.errors import unknown


class Reading(IntEnum):
    """How much of other projects' files the releases have read, each more than the last."""

    FIRST = 0
    ETCS_DATA = 1
    TUNNELS = 2


READING = ContextVar("reading", default=Reading.TUNNELS)
"""Set it back to recognise a study that an earlier release began."""


class Foreign(BaseModel):
    """An unknown key could change a result in silence, so none passes without a word.

    With `descriptive` keys listed, a record is open to others, and only near misses are refused.
    """

    model_config = ConfigDict(allow_inf_nan=False, coerce_numbers_to_str=True, defer_build=True)
    descriptive: ClassVar[tuple[str, ...]] = ()

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, data: Any) -> Any:
        if isinstance(data, dict):
            keys = [field.alias or name for name, field in cls.model_fields.items()]
            absent = [key for key in keys if key not in data]
            for key in data.keys() - {*keys, *cls.descriptive}:
                if not cls.descriptive or get_close_matches(str(key).lower(), absent, 1, 0.8):
                    raise unknown("key", key, absent or keys)
                logging.getLogger("mpcrail").warning("the key %.60r is not used", key)
        return data
