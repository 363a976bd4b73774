"""Parameter values as people type them, on the command line or in a file.

Format 1 of a parameter file is a YAML mapping from names to values, with an optional `format: 1`.
An unquoted word means whatever its parameter can take: 007 is a seed's number or a sheet's name,
"no" is false or a label, and a,b is a list or a piece of text.
"""

import json
import os
import re
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import yaml

from ..._folders import checksum
from ...core._errors import InputError
from ...reading._decoding import decode
from ...reading._read import existing_file
from ._catalogue import former_run_defaults
from ._rules import File, Optional, Rule

FORMAT = 1
# Of run.json, which also serves as a parameter file.
RUN_FORMAT = 3
# In bytes. A larger file is surely the data, given by mistake.
_LARGEST_FILE = 1_000_000
# In characters. Python refuses to convert very long runs of digits, and no parameter needs one.
_LONGEST_INTEGER = 100
_NOTHING = ("", "~", "none", "null")
_FLAGS = {"true": True, "false": False}
_LOOSE_FLAGS = {"yes": True, "no": False}


class _Word(str):
    """Text that had no quotation marks, and so may mean something else."""


class _Loader(yaml.BaseLoader):
    """YAML's structure, without its guesses at types."""

    def construct_scalar(self, node: Any) -> Any:
        return node.value if node.style else _Word(node.value)

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> Any:
        pairs = []
        for key, value in self.construct_pairs(node, deep):
            # YAML reads {status:2}, which lacks a space, as one name with no value.
            if value == "" and isinstance(key, _Word) and ":" in key:
                key, value = map(_Word, key.rsplit(":", 1))
            pairs.append((key, value))
        return _mapping(pairs)

    def compose_node(self, parent: Any, index: Any) -> Any:
        if self.check_event(yaml.AliasEvent):
            raise yaml.YAMLError("a value that starts with * needs quotes")
        return super().compose_node(parent, index)


def from_word(word: str, rule: Rule | None = None) -> Any:
    """A value from the command line."""
    word = word.strip(" ") or word
    if (rule is None or not rule.is_text) and word.startswith(tuple("[{(\"'")):
        is_tuple = word.startswith("(") and word.endswith(")") and "," in word
        with suppress(yaml.YAMLError, ValueError, RecursionError):
            return _meaning(yaml.load(f"[{word[1:-1]}]" if is_tuple else word, _Loader), rule)
    return _meaning(_Word(word), rule)


def split_values(text: str) -> list[str]:
    """Split at the commas that are outside brackets."""
    parts = [""]
    depth = 0
    for character in text:
        if character in "[{(":
            depth += 1
        elif character in "]})":
            depth -= 1
        if character == "," and depth == 0:
            parts.append("")
        else:
            parts[-1] += character
    return parts


def read_parameter_file(
    name: str, rules: Mapping[str, Rule]
) -> tuple[dict[str, Any], dict[str, Any]]:
    """The values in a parameter file or a run's record, and whatever else a record holds.

    A data file is looked for first beside this file, and then from the working folder. An
    earlier release's record is given the values that it ran with, for the parameters that it lacks.
    """
    path = existing_file(name)
    if path.stat().st_size > _LARGEST_FILE:
        raise InputError(f"'{path}' is too large to be a parameter file.")
    content = _parsed(decode(path.read_bytes()), name) or {}
    if not isinstance(content, dict):
        raise InputError(f"'{path}' must have lines of the form 'name: value'.")
    version = _known_format(content.pop("format", FORMAT), _is_record(content), path)
    given, record = _parameters_and_record(content)
    values = {key: _meaning(value, rules.get(key)) for key, value in given.items()}
    if record:
        values = former_run_defaults(str(record["notebook"]), version) | values
    for key, value in values.items():
        rule = rules.get(key)
        if isinstance(rule, Optional) and isinstance(rule.rule, File) and isinstance(value, str):
            from_folder = record.get("files", {}).get(key)
            digest = record.get("sha256", {}).get(key)
            values[key] = _found(value, path.parent, from_folder, digest)
    return values, record


def _is_record(content: Mapping[str, Any]) -> bool:
    return "notebook" in content and isinstance(content.get("parameters"), dict)


def _known_format(stated: object, is_record: bool, path: Path) -> int:
    version = _typed(stated)
    newest = RUN_FORMAT if is_record else FORMAT
    if version not in range(1, newest + 1):
        advice = "Upgrade mismeasure to open it" if type(version) is int else "Remove that line"
        raise InputError(f"'{path}' has format {version}, not {FORMAT}. {advice}.")
    return version


def _parameters_and_record(content: dict[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """A run's record has its values under "parameters", and a parameter file may put some there."""
    if not isinstance(content.get("parameters"), dict):
        return content, {}
    rest = {key: value for key, value in content.items() if key != "parameters"}
    if _is_record(content):
        return content["parameters"], rest
    return content["parameters"] | rest, {}


def _found(name: str, folder: Path, from_folder: str | None, digest: str | None) -> str:
    """A run's data may have moved with its folder, so prefer a nearby file with the same contents."""
    recorded = folder / (from_folder or name)
    beside = folder / name
    if digest:
        # The file's name, alone or in its own folder, here or up to two folders above.
        parts = re.split(r"[\\/]", name)
        nearby = [
            base.joinpath(*tail)
            for base in (folder, folder / "..", folder / "../..")
            for tail in (parts[-1:], parts[-2:])
        ]
        for place in [recorded, *nearby, beside]:
            if os.path.isfile(place) and checksum(place) == digest:
                return str(place)
    for place in (recorded, beside):
        if os.path.isfile(place):
            return str(place)
    return name


def _parsed(text: str, name: str) -> Any:
    try:
        # JSON is not quite YAML: it may be indented with tabs.
        with suppress(json.JSONDecodeError):
            return json.loads(text, object_pairs_hook=_mapping)
        return yaml.load(text, _Loader)
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        raise InputError(
            f"Cannot read line {line} of '{name}': {error.problem}. Indent with spaces, and put a "
            "value that has backticks, backslashes or ': ' in 'single quotes'."
        ) from None
    except (yaml.YAMLError, ValueError, RecursionError) as error:
        raise InputError(f"Cannot read '{name}': {' '.join(str(error).split())}.") from None


def _mapping(pairs: list[Any]) -> dict[str, Any]:
    found = {}
    for key, value in pairs:
        if str(key) in found:
            raise ValueError(f"'{key}' is given twice")
        found[str(key)] = value
    return found


def _meaning(value: Any, rule: Rule | None) -> Any:
    """The first reading that the rule takes or, for the error message, the plainest."""
    is_word = isinstance(value, _Word)
    if is_word and rule is not None and rule.is_text:
        is_nothing = isinstance(rule, Optional) and value.lower() in _NOTHING
        return None if is_nothing else str(value)
    readings = [_typed(value), _as_text(value)]
    if is_word:
        parts = [_Word(part.strip()) for part in split_values(value)]
        if len(parts) > 1:
            readings = [_typed(parts), _as_text(parts), *readings]
        if value:
            readings.append(_LOOSE_FLAGS.get(value.lower(), value))
        else:
            readings.append([])
    if rule is None:
        return readings[0]
    for reading in readings:
        with suppress(ValueError):
            return rule.accept(reading)
    return _typed(value)


def _typed(value: Any) -> Any:
    if isinstance(value, list):
        return [_typed(item) for item in value]
    if isinstance(value, dict):
        return {key: _typed(item) for key, item in value.items()}
    if not isinstance(value, _Word):
        return value
    if re.fullmatch(r"[-+]?\d+(_\d+)*", value) and len(value) < _LONGEST_INTEGER:
        return int(value)
    if re.fullmatch(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", value):
        return float(value)
    return None if value.lower() in _NOTHING else _FLAGS.get(value.lower(), str(value))


def _as_text(value: Any) -> Any:
    if isinstance(value, list):
        return [_as_text(item) for item in value]
    if isinstance(value, dict):
        return {key: _as_text(item) for key, item in value.items()}
    return str(value) if isinstance(value, _Word) else value
