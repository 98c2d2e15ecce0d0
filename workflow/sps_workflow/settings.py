"""Read a TOML file into a checked model, with one clear message for whatever is wrong in it."""

import json
import logging
import re
import tomllib
import types
import unicodedata
from collections.abc import Container, Sequence
from pathlib import Path
from typing import Annotated, Any, ClassVar, TypeVar, Union, get_args, get_origin

from pydantic import BaseModel, ConfigDict, TypeAdapter, ValidationError, WrapValidator
from pydantic_core import ErrorDetails

from sps_workflow.errors import InputError, choices
from sps_workflow.measured.records import decode_text, needs_a_guess

log = logging.getLogger(__name__)

_LARGEST_FILE = 2**20
#: What is meant by a character that has this word in its Unicode name.
_LOOKALIKES = {
    "SPACE": "a plain space",
    "QUOTATION": 'a straight quote (")',
    **dict.fromkeys(("MINUS", "DASH", "HYPHEN"), "a plain minus (-)"),
    "FULLWIDTH": "the plain character",
}
_DEVIATIONS = "std", "stddev", "stdev", "std_dev", "standard_deviation", "sd", "sigma"
_EXPECTED = {
    "int_type": "write a whole number, without quotes, point or exponent",
    "float_type": "write a number, without quotes",
    "finite_number": "write a finite number",
    "bool_type": "write true or false, without quotes",
    "string_type": "write text in quotes",
    "list_type": "write a list in square brackets",
    "dict_type": "write a table",
    "model_type": "write a table",
    "model_attributes_type": "write a table, with a `kind` and its keys",
}


class Section(BaseModel):
    """A table of a settings file. Unknown keys, wrong types and NaN are errors.

    Keys are described by `Field(description=...)`. Attribute docstrings would have pydantic parse
    each class's source, which adds 0.3 s to the import.
    """

    model_config = ConfigDict(extra="forbid", strict=True, frozen=True, allow_inf_nan=False)
    other_keys: ClassVar[tuple[str, ...]] = ()  #: which are taken off before it is validated

    @classmethod
    def __pydantic_init_subclass__(cls, **options: Any) -> None:
        """Describe `kind`, which means the same in every table that has it."""
        super().__pydantic_init_subclass__(**options)
        if kind := cls.model_fields.get("kind"):
            kind.description = "The kind of this table, which decides its other keys."


S = TypeVar("S", bound=Section)


def read_toml(path: Path) -> dict[str, Any]:
    try:
        with path.open("rb") as file:
            raw = file.read(_LARGEST_FILE + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}); check the path") from None
    if len(raw) > _LARGEST_FILE:
        raise InputError(f"{path}: larger than the limit of 1 MB; is this the right file?")
    text = decode_text(raw, str(path))
    try:
        values = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        remedy = _pasted(text, str(error)) or "correct it there"
        raise InputError(f"{path}: not valid TOML: {error}; {remedy}") from None
    if needs_a_guess(raw) and (word := re.search(r"\w*[^\x00-\x7f]\w*", str(values))):
        log.warning('%s is not UTF-8, so "%s" is a guess; save the file as UTF-8', path, word[0])
    return values


def _pasted(text: str, error: str) -> str:
    """The cause of an error, if it is something that came along from a web page or an editor."""
    lines = text.replace("\r\n", "\n").split("\n")
    place = re.search(r"line (\d+), column (\d+)", error)
    line = lines[int(place[1]) - 1] if place else text.rstrip().rpartition("\n")[2]
    if line.lstrip().startswith(("```", "~~~")):
        return "that line is the fence of a Markdown code block, so remove the fences"
    for letter in line[int(place[2]) - 1 if place else 0 :].partition("#")[0]:
        name = unicodedata.name(letter, "")
        meant = next((plain for word, plain in _LOOKALIKES.items() if word in name), None)
        if unicodedata.category(letter) == "Cf":
            meant = "nothing"
        if meant and not letter.isascii():
            return (
                f"that line has a {name.lower()} (U+{ord(letter):04X}), so put {meant} in its place"
            )
    return ""


def validate(model: type[S], values: Any, source: str, context: Any = None) -> S:
    try:
        return model.model_validate(values, context=context)
    except ValidationError as error:
        # A misspelt key is also a missing one, and the misspelling is the cause.
        first = min(error.errors(), key=lambda item: item["type"] != "extra_forbidden")
        raise InputError(f"{source}: {_explain(model, first)}") from None


def listed(value: Any) -> Any:
    """One value stands for a list of it."""
    return list(value) if isinstance(value, list | tuple | range) else [value]


def one_or_each(item: Any, depth: int) -> WrapValidator:
    """For one `item` of this many levels of lists, or a list of them. A union gives two errors."""
    config = ConfigDict(strict=True, allow_inf_nan=False)
    one, each = (TypeAdapter[Any](own, config=config) for own in (item, list[item]))

    def levels(value: Any) -> int:
        return 1 + max(map(levels, value), default=0) if isinstance(value, list) else 0

    return WrapValidator(lambda v, _: (each if levels(v) > depth else one).validate_python(v))


def is_label(text: str) -> bool:
    """Whether the text can stand in a coordinate: 1 to 200 printable characters."""
    printable = not any(unicodedata.category(letter) in ("Cc", "Cs") for letter in text)
    return printable and bool(text.strip()) and len(text) <= 200


def shown(value: Any) -> str:
    """A value much as the file has it, but with its invisible characters spelt out."""
    text = json.dumps(value, default=str, ensure_ascii=False)
    text = "".join(
        ascii(c)[1:-1] if unicodedata.category(c) == "Cf" or c == "\xa0" else c for c in text
    )
    return text if len(text) <= 80 else text[:77] + "..."


def _explain(model: type[Section], error: ErrorDetails) -> str:
    key, keys = _locate(model, error["loc"])
    kind, value, context = error["type"], error["input"], error.get("ctx", {})
    is_stray = kind in ("extra_forbidden", "model_type", "model_attributes_type")
    if is_stray and (remedy := misplaced(error["loc"], value, model.model_fields)):
        return f"{key} = {shown(value)} {remedy}"
    if kind == "extra_forbidden" and (squared := _squared(str(error["loc"][-1]), value, keys)):
        return f"{key} = {shown(value)} is an unknown key; {squared}"
    if kind == "extra_forbidden":
        return f"{key} = {shown(value)} is an unknown key; {choices(str(error['loc'][-1]), keys)}"
    if kind == "missing":
        return f"{key} is missing; add it"
    if kind == "union_tag_not_found" and (rest := _rest_of_label(value)):
        table, _, label = key.partition(".")
        quoted = f'[{table}."{label}.{rest}"]'
        return f"[{key}.{rest}] has a dot in its label, which needs quotes; write {quoted}"
    if kind in ("float_type", "int_type") and isinstance(value, list) and _can_be_swept(key):
        return (
            f"{key} = {shown(value)} must be one value; to try several, add a sweep: "
            f"[sweep.{key.rpartition('.')[2]}] with {key} = {shown(value)}"
        )
    if kind == "union_tag_not_found":
        return f"{key}.kind is missing; add it"
    if kind == "union_tag_invalid":
        kinds = context["expected_tags"].replace("'", "").split(", ")
        return f"{key}.kind = {shown(value['kind'])} is unknown; {choices(context['tag'], kinds)}"
    if kind == "value_error" and isinstance(value, dict):  # a table's own check names the key
        return f"{key}.{context['error']}".removeprefix(".")
    if kind == "value_error":
        return f"{key} = {shown(value)} {context['error']}"
    remedy = _EXPECTED.get(kind, re.sub(r"^\w+ should", "it should", error["msg"]))
    verdict = "is past the limit" if kind in ("less_than_equal", "too_long") else "is not valid"
    return f"{key} = {shown(value)} {verdict}; {remedy.replace(' after validation', '')}"


def misplaced(location: Sequence[int | str], value: Any, top: Container[str]) -> str:
    """In TOML, a key at a file's end belongs to its last table. Empty unless that may be so."""
    if len(location) < 2 or str(location[-1]) not in top or isinstance(value, dict):
        return ""
    return (
        f"stands below a table's heading, and so within that table; {location[-1]} belongs at the "
        "top of the file, before the first heading"
    )


def _squared(key: str, value: Any, keys: list[str]) -> str:
    """The remedy for a standard deviation in a table that takes a variance."""
    variance = next((name for name in keys if name.endswith("variance")), None)
    if not (variance and key.lower() in _DEVIATIONS):
        return ""
    is_number = type(value) in (int, float) and abs(value) < 1e150
    square = f"{variance} = {value**2:.12g}" if is_number else variance
    return f"a standard deviation must be squared, so write {square}"


def _rest_of_label(table: Any) -> str:
    """TOML reads [noise.var0.1] as a table `1` within a table `var0`."""
    for name, inner in table.items() if isinstance(table, dict) else ():
        if isinstance(inner, dict) and "kind" in inner:
            return str(name)
        if deeper := _rest_of_label(inner):
            return f"{name}.{deeper}"
    return ""


def _can_be_swept(key: str) -> bool:
    tables = r"(system|input|noise|model|controller|method)\..*[^\]]|region\.max_pole"
    return bool(re.fullmatch(tables, key))


def _locate(model: type[Section], location: tuple[int | str, ...]) -> tuple[str, list[str]]:
    """The dotted key of an error's location, and the valid keys of the table that holds it."""
    path, keys = "", []
    current: Any = model
    for part in location:
        options = _alternatives(current)
        by_kind = {
            get_args(option.model_fields["kind"].annotation)[0]: option
            for option in options
            if hasattr(option, "model_fields") and "kind" in option.model_fields
        }
        if part in by_kind:  # pydantic names the kind, which is not a key
            current = by_kind[part]
            continue
        path += f"[{part}]" if isinstance(part, int) else f".{part}"
        if fields := getattr(options[0], "model_fields", None):
            keys = [
                *(key for key, own in fields.items() if not own.exclude),
                *options[0].other_keys,
            ]
            current = fields[part].annotation if part in fields else None
        else:
            current = (get_args(options[0]) or [None])[-1]
    return path.removeprefix("."), keys


def _alternatives(annotation: Any) -> list[Any]:
    if get_origin(annotation) is Annotated:
        return _alternatives(get_args(annotation)[0])
    if get_origin(annotation) in (Union, types.UnionType):
        return [option for member in get_args(annotation) for option in _alternatives(member)]
    return [annotation]
