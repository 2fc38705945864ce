"""Read, override, validate and write the YAML and JSON files that users keep."""

import copy
import io
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, TypeVar

from pydantic import ValidationError
from ruamel.yaml import YAML
from ruamel.yaml.error import YAMLError
from ruamel.yaml.representer import SafeRepresenter

from simulators.errors import InputError
from testbed.scenario.values import Schema

S = TypeVar("S", bound=Schema)
Overrides = Mapping[str, Any] | Sequence[str]
"""Dotted keys with their values, or `key=value` texts as `--set` takes them."""


def parse(text: str, where: str) -> Any:
    try:
        return YAML(typ="safe", pure=True).load(text)
    except YAMLError as error:
        raise InputError(f"{where}: {error}") from None


def read_document(path: Path) -> dict[str, Any]:
    document = parse(path.read_text("utf-8-sig"), str(path))
    if not isinstance(document, dict):
        raise InputError(f"{path} holds no keys. It should have lines such as `network: case69`.")
    return document


def override_pairs(overrides: Overrides | None) -> dict[str, Any]:
    if isinstance(overrides, Mapping):
        return dict(overrides)
    pairs = {}
    for text in overrides or ():
        key, equals, value = text.partition("=")
        if not equals:
            raise InputError(f"--set {text}: write it as KEY=VALUE, such as control.boundaries=static.")
        pairs[key.strip()] = parse(value, f"--set {text}")
    return pairs


def overridden(document: Mapping[str, Any], overrides: Overrides | None) -> dict[str, Any]:
    """A copy with the overrides made. An item of a list goes by its position from 0, or by its `name`."""
    result = copy.deepcopy(dict(document))
    for dotted, value in override_pairs(overrides).items():
        node: Any = result
        *path, last = dotted.split(".")
        for key in path:
            place = _place(node, key, dotted)
            if isinstance(node, dict) and not isinstance(node.get(place), dict | list):
                node[place] = {}
            node = node[place]
        node[_place(node, last, dotted)] = value
    return result


def _place(node: Any, key: str, dotted: str) -> Any:
    if isinstance(node, dict):
        return key
    for row, item in enumerate(node if isinstance(node, list) else ()):
        if key == str(row) or (isinstance(item, dict) and item.get("name") == key):
            return row
    raise InputError(f"--set {dotted}: there is no item '{key}'. Give a position from 0, or a name.")


def validate(schema: type[S], document: Any, where: str) -> S:
    try:
        return schema.model_validate(document)
    except ValidationError as error:
        raise InputError(*(f"{where}: {'.'.join(map(str, e['loc']))}: {e['msg']}" for e in error.errors())) from None


class _Portable(SafeRepresenter):
    """Writes what YAML 1.1 and 1.2 readers take the same way."""

    def represent_str(self, data: str) -> Any:
        plain = re.fullmatch(r"[A-Za-z][\w./-]*|\d+-\d+|\d+(ms|s|min|h)", data)
        risky = not plain or data.lower() in ("y", "n", "yes", "no", "on", "off")
        return self.represent_scalar("tag:yaml.org,2002:str", data, style="'" if risky else None)

    def represent_float(self, data: float) -> Any:
        return self.represent_scalar("tag:yaml.org,2002:float", re.sub(r"^(-?\d+)e", r"\1.0e", repr(data)))

    def ignore_aliases(self, data: Any) -> bool:
        return True


_Portable.add_representer(str, _Portable.represent_str)
_Portable.add_representer(float, _Portable.represent_float)


def document_text(document: Mapping[str, Any]) -> str:
    yaml, text = YAML(typ="safe", pure=True), io.StringIO()
    yaml.Representer, yaml.width, yaml.allow_unicode = _Portable, 120, True
    yaml.representer.sort_base_mapping_type_on_output = False
    yaml.dump(dict(document), text)
    return text.getvalue()
