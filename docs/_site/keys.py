"""The reference of a campaign's keys, from the JSON schema of its pydantic models."""

import inspect
import json
from collections.abc import Iterator
from typing import Any

from sps_workflow import Campaign
from sps_workflow.campaign.sweeps import Sweep
from sps_workflow.systems.tables import SystemTable

Schema = dict[str, Any]

_CAMPAIGN = Campaign.model_json_schema()
_TYPES = {
    "boolean": "true or false",
    "integer": "whole number",
    "number": "number",
    "object": "table",
    "string": "text",
}
_LIMITS = {"minimum": "≥", "exclusiveMinimum": ">", "maximum": "≤", "exclusiveMaximum": "<"}


def reference() -> str:
    keys = _CAMPAIGN["properties"]
    tables = {name: found for name, key in keys.items() if (found := _table(name, key))}
    plain = [name for name in keys if name not in tables]
    parts = ["## Top-level keys", *(_entry(name, _CAMPAIGN) for name in plain)]
    for name, (title, table) in tables.items():
        need = "Required." if name in _CAMPAIGN["required"] else "Optional."
        parts += [f"## `[{title}]`", f"*{need}* {keys[name].get('description', '')}"]
        parts += _kinds(name, table) if "oneOf" in table else _entries(table)
    parts += ["## `[sweep.NAME]`", f"*Optional.* {inspect.getdoc(Sweep)}"]
    parts += [f"`{name}`\n: {text}" for name, text in Sweep.descriptions.items()]
    return "\n\n".join(parts)


def _table(name: str, key: Schema) -> tuple[str, Schema] | None:
    """Its title in a file, and its model or its choice of kinds; None for a plain key."""
    schema = _options(key)[0]
    if "additionalProperties" in schema and "properties" not in schema:
        return f"{name}.LABEL", _options(schema["additionalProperties"])[0]
    return (name, schema) if "properties" in schema or "oneOf" in schema else None


def _kinds(table: str, choice: Schema) -> Iterator[str]:
    """The keys that all kinds share, and then each kind with its own."""
    models = [model for option in choice["oneOf"] for model in _options(option)]
    shared = {
        name: key
        for name, key in models[0]["properties"].items()
        if all(model["properties"].get(name) == key for model in models)
    }
    follows = table in SystemTable.beside
    lead = "Its keys follow from `system.kind`." if follows else "Its `kind` is one of those below."
    yield lead + (" Every kind also takes:" if shared else "")
    yield from _entries(models[0] | {"properties": shared})
    for model in models:
        own = {name: key for name, key in model["properties"].items() if name not in shared}
        yield f'### `{"system." * follows}kind = "{model["properties"]["kind"]["const"]}"`'
        yield model.get("description", "")
        yield from _entries(model | {"properties": own})


def _entries(model: Schema, prefix: str = "") -> Iterator[str]:
    """Required keys come first, and the keys of an inner table follow it."""
    keys = model["properties"]
    for name in sorted(keys, key=lambda name: name not in model.get("required", ())):
        if name != "kind":
            yield _entry(name, model, prefix)
        if "properties" in (inner := _options(keys[name])[0]):
            yield from _entries(inner, f"{prefix}{name}.")


def _entry(name: str, model: Schema, prefix: str = "") -> str:
    key = model["properties"][name]
    if name in model.get("required", ()):
        default = "required"
    elif key.get("default") is None or isinstance(key["default"], dict):
        default = "optional"
    else:
        default = f"default&nbsp;`{json.dumps(key['default'])}`"
    facts = "; ".join(filter(None, [_type(key), default]))
    return f"`{prefix}{name}` [{facts}]{{.facts}}\n: {' '.join(key.get('description', '').split())}"


def _type(key: Schema) -> str:
    """Empty for a key that checks its own type, whose description then gives it."""
    words = []
    for schema in _options(key):
        if values := schema.get("enum", [schema["const"]] if "const" in schema else []):
            words.append(" or ".join(f"`{json.dumps(value)}`" for value in values))
        elif schema.get("type") == "array":
            words.append(f"list of {_type(schema['items']).replace('number', 'numbers')}")
        elif "type" in schema:
            limits = [f"{sign} {_number(schema[k])}" for k, sign in _LIMITS.items() if k in schema]
            words.append(f"{_TYPES[schema['type']]} {' and '.join(limits)}".strip())
    return ", or ".join(words)


def _number(value: float) -> str:
    return f"{value:.3g}".replace("e+0", "e").replace("e+", "e") if abs(value) > 1e4 else str(value)


def _options(schema: Schema) -> list[Schema]:
    """What a value may be, with references followed. TOML has no null."""
    if "$ref" in schema:
        return [_CAMPAIGN["$defs"][schema["$ref"].rpartition("/")[2]]]
    if "anyOf" in schema:
        return [each for option in schema["anyOf"] for each in _options(option)]
    return [] if schema.get("type") == "null" else [schema]
