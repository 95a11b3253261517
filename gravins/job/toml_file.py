"""Read and validate a TOML file, with error messages that name the key."""

import difflib
import tomllib
import typing
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from gravins import text_files
from models.errors import InputError

Model = TypeVar("Model", bound=BaseModel)


def _tables(annotation: Any) -> list[type[BaseModel]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return [annotation]
    return [table for argument in typing.get_args(annotation) for table in _tables(argument)]


def _keys(model: type[BaseModel], prefix: str = "") -> list[str]:
    """Return the dotted name of every key at any depth."""
    keys = []
    for name, entry in model.model_fields.items():
        keys.append(prefix + name)
        for table in _tables(entry.annotation):
            keys += _keys(table, f"{prefix}{name}.")
    return keys


def _suggestion(model: type[BaseModel], dotted: str) -> str:
    parent, _, name = dotted.rpartition(".")
    keys = [key.rpartition(".") for key in _keys(model)]
    siblings = [key for table, _, key in keys if table == parent]
    if elsewhere := [table for table, _, key in keys if key == name]:
        return (
            f"it belongs {f'under [{elsewhere[0]}]' if elsewhere[0] else 'above the first table'}"
        )
    longer = [key for key in siblings if key.startswith(name.lower())]
    nearest = longer or difflib.get_close_matches(name.lower(), siblings, 1, 0.0)
    return f"did you mean {nearest[0]!r}?"


def validate(model: type[Model], content: Mapping[str, Any], source: str) -> Model:
    """Check `content`, which came from `source`, against `model`."""
    try:
        return model.model_validate(content)
    except ValidationError as failure:
        known, problems = set(_keys(model)), dict[str, list[str]]()
        for error in sorted(failure.errors(), key=lambda e: e["type"] != "extra_forbidden"):
            dotted = shown = ""
            for part in error["loc"]:
                longer = f"{dotted}.{part}".lstrip(".")
                if isinstance(part, int):
                    shown += f"[{part + 1}]"
                elif longer in known or error["type"] == "extra_forbidden":
                    dotted, shown = longer, f"{shown}.{part}".lstrip(".")
            message = error["msg"].removeprefix("Value error, ").replace("Input should", "should")
            if error["type"] == "extra_forbidden":
                message = f"unknown key; {_suggestion(model, dotted)}"
            elif error["type"] == "missing":
                message = "is missing"
            elif error["type"] == "model_type":
                message = "should be a table"
            elif isinstance(error["input"], str | int | float) and error["type"] != "value_error":
                message += f", not {error['input']!r}"
            problems.setdefault(shown, []).append(
                message.replace("Tuple", "List").replace("tuple", "list")
            )
        lines = (
            f"{source}: {key}{': ' if key else ''}{'; or '.join(dict.fromkeys(messages))}"
            for key, messages in list(problems.items())[:5]
        )
        raise InputError("\n".join(lines)) from None


def read_toml(path: Path) -> dict[str, Any]:
    """Parse a TOML file. A syntax error raises InputError."""
    content = "\n".join(line for _, line in text_files.lines(path))
    try:
        return tomllib.loads(content)
    except tomllib.TOMLDecodeError as error:
        hint = ""
        if "\\" in content and ("escape" in str(error).lower() or "hex" in str(error)):
            hint = ": write a path with / or in single quotes"
        raise InputError(f"{path}: is not valid TOML: {error}{hint}") from None
