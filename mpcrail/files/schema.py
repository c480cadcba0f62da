"""The JSON Schema of a scenario file, for editors."""

from typing import Any

from pydantic.json_schema import GenerateJsonSchema

from mpcrail.scenario.scenario import Scenario

_TEXT = {"type": "string"}
_BASED = {"type": "object", "required": ["base"]}
_SHORT_FORMS: dict[str, dict[str, Any]] = {  # what each validator takes beside the full form
    "seconds": _TEXT | {"pattern": r"^\d+:[0-5]\d(:[0-5]\d(\.\d+)?)?$"},
    "_one_step": {"type": "number"},
    "_bare_table": {"type": ["array", "string"]},
    "_from_name": _TEXT,
    "_from_text": _TEXT,
    "_listed": _TEXT,
    "_from_list": {"type": "array"},
}


class _AsWritten(GenerateJsonSchema):
    def function_before_schema(self, schema: Any) -> dict[str, Any]:
        full, name = super().function_before_schema(schema), schema["function"]["function"].__name__
        if name == "_read_files":
            full["additionalProperties"] = {"anyOf": [full["additionalProperties"], _TEXT, _BASED]}
        return {"anyOf": [full, _SHORT_FORMS[name]]} if name in _SHORT_FORMS else full

    def model_schema(self, schema: Any) -> dict[str, Any]:
        found = super().model_schema(schema)
        if "anyOf" in found:  # the ban on other keys belongs with the full form's keys
            found["anyOf"][0]["additionalProperties"] = found.pop("additionalProperties")
        return found

    def str_schema(self, schema: Any) -> dict[str, Any]:
        return super().str_schema(schema) | {"type": ["string", "number"]}

    def field_title_should_be_set(self, schema: Any) -> bool:
        return False


def schema() -> dict[str, Any]:
    """The keys, types and ranges of a scenario. `check` also tests how they fit together."""
    found = Scenario.model_json_schema(schema_generator=_AsWritten)
    found["$defs"]["Traction"]["properties"]["curve_kn"]["anyOf"].append(_TEXT)
    stock = found["$defs"]["Stock"]
    stock["anyOf"] = [{"required": ["mass_t", "traction"]}, {"required": ["cars"]}]
    stock["required"] = ["max_speed_kmh", "braking"]
    found["required"].remove("trains")  # a timetable may list them all
    return {"$schema": _AsWritten.schema_dialect} | found
