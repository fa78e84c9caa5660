"""The page's forms, made from the schema. web/static/controls.js draws each kind of control."""

from typing import Any, get_args

from icepixel_common.userfile import Table

from ..plan.listeners import INPUT_NAMES, Inputs, Web
from ..plan.player_tables import PlayerTable
from ..plan.schema import LISTED_TABLES, Colour, Document

#: By the names that `plan.tables.put_table` takes.
TABLES: dict[str, type[Table]] = {
    **LISTED_TABLES,
    "": Document,
    "colour": Colour,
    "player": PlayerTable,
    "input": Inputs,
    **{f"input.{name}": get_args(Inputs.model_fields[name].annotation)[0] for name in INPUT_NAMES},
    "web": Web,
}
_CONTROLS = {"boolean": "switch", "integer": "number", "number": "number", "string": "text", "object": "table"}
_LIST_CONTROLS = {"integer": "numbers", "number": "numbers", "string": "words", "array": "spans"}


def _fields(schema: dict[str, Any], definitions: dict[str, Any]) -> list[dict[str, Any]]:
    """Those that were declared by `key`."""
    keys = {name: rules for name, rules in schema["properties"].items() if "group" in rules}
    return [_field(name, rules, name in schema.get("required", ()), definitions) for name, rules in keys.items()]


def _field(name: str, rules: dict[str, Any], is_required: bool, definitions: dict[str, Any]) -> dict[str, Any]:
    kind = next(each for each in rules.get("anyOf", [rules]) if each.get("type") != "null")
    kind = definitions[kind["$ref"].rpartition("/")[2]] if "$ref" in kind else kind
    is_list, choices = kind["type"] == "array", kind.get("enum")
    if kind["type"] == "boolean" and rules.get("default") is None:
        choices = [True, False]
    number = kind["items"] if is_list else kind
    by_type = (_LIST_CONTROLS if is_list else _CONTROLS).get(number.get("type"))
    return {
        "key": name,
        "label": rules["title"],
        "hint": rules.get("description"),
        "group": rules["group"],
        "control": rules["control"] or ("parts" if rules["parts"] else "choice" if choices else by_type),
        "required": is_required,
        "default": rules.get("default"),
        "choices": choices,
        "parts": rules["parts"],
        "least_parts": kind.get("minItems"),
        "min": number.get("minimum"),
        "max": number.get("maximum"),
        "whole": number.get("type") == "integer",
        "fields": _fields(kind, definitions) if kind["type"] == "object" else None,
    }


def _form(model: type[Table]) -> list[dict[str, Any]]:
    schema = model.model_json_schema()
    return _fields(schema, schema.get("$defs", {}))


FORMS = {kind: _form(model) for kind, model in TABLES.items()}
