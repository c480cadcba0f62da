"""Lists the keys that a scenario and a study take. `c1c2484/stored/keys.json` is its output there.

A key is known by its path, where `*` is any name or position, so that classes may be renamed.
"""

import json

import mpcrail
from mpcrail.studies.design import Design


def forms(node, definitions):
    """Every way in which a value may be written."""
    if "$ref" in node:
        yield from forms(definitions[node["$ref"].rpartition("/")[2]], definitions)
    yield node
    for other in node.get("anyOf", []):
        yield from forms(other, definitions)


def words(node, definitions):
    """The fixed values that a key takes, if it has any."""
    found = []
    for form in forms(node, definitions):
        found += [form["const"]] if "const" in form else form.get("enum", [])
    return found


def beneath(node, definitions, path=""):
    """Each key's path, with its default and its fixed values, and whether it is required."""
    for form in forms(node, definitions):
        for name, value in form.get("properties", {}).items():
            facts = {}
            if name in form.get("required", []):
                facts["required"] = True
            if isinstance(value.get("default"), str | int | float):
                facts["default"] = value["default"]
            if choices := words(value, definitions):
                facts["words"] = choices
            yield path + name, facts
            yield from beneath(value, definitions, f"{path}{name}.")
        for entry in (form.get("items"), form.get("additionalProperties")):
            if isinstance(entry, dict):
                yield from beneath(entry, definitions, f"{path}*.")


def keys():
    scenario = mpcrail.schema()
    study = Design.model_json_schema()
    study["properties"]["scenario"] = {}  # its keys are listed already
    return {
        "scenario": dict(beneath(scenario, scenario["$defs"])),
        "study": dict(beneath(study, study["$defs"])),
    }


if __name__ == "__main__":
    lines = [
        f'"{kind}": {{\n' + ",\n".join(f' "{k}": {json.dumps(v)}' for k, v in rows.items()) + "\n}"
        for kind, rows in keys().items()
    ]
    print("{" + ",\n".join(lines) + "}")
