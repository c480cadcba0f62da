"""The base for other projects' records, whose keys beyond those we need are passed over."""

from difflib import get_close_matches
from typing import Any

from pydantic import BaseModel, ConfigDict, model_validator

from mpcrail.errors import unknown


class Foreign(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False, coerce_numbers_to_str=True, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _no_misspelt_keys(cls, data: Any) -> Any:
        """A key that is nearly an absent one would otherwise change the result in silence."""
        if isinstance(data, dict):
            keys = {field.alias or name for name, field in cls.model_fields.items()}
            absent = sorted(keys - data.keys())
            for key in data.keys() - keys:
                if get_close_matches(str(key).lower(), absent, 1, 0.88):
                    raise unknown("key", key, absent)
        return data
