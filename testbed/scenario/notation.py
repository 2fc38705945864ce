"""YAML and JSON text as plain data, with the line of every key.

The library only finds the structure. What a word means is decided here, by YAML 1.2's rules, so that `no`, `18:30`
and dates stay text until a schema says what they are.
"""

import json
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import yaml

from simulators.errors import InputError
from testbed.scenario.values import Spelled

MAX_DEPTH = 30
MAX_VALUES = 1_000_000
"""What an alias stands for counts each time that it is used."""
_TOO_DEEP = f"it is nested beyond the limit of {MAX_DEPTH} levels. Close its brackets."
_WORDS = {
    **dict.fromkeys(("", "~", "null", "Null", "NULL")),
    **dict.fromkeys(("true", "True", "TRUE"), True),
    **dict.fromkeys(("false", "False", "FALSE"), False),
}
_INTEGER = re.compile(r"0|-?[1-9][0-9]{0,99}")
_REAL = re.compile(r"[-+]?([0-9]+(\.[0-9]*)?|\.[0-9]+)([eE][-+]?[0-9]+)?")
_NOT_FINITE = re.compile(r"[-+]?\.(inf|nan)", re.IGNORECASE)
_TAGS = {f"tag:yaml.org,2002:{kind}" for kind in ("str", "int", "float", "bool", "null", "timestamp", "map", "seq")}
_REMEDIES = {
    "escape|hexdecimal|hexadecimal": "Between double quotes, \\ begins an escape. In a path, write / instead.",
    "quoted scalar": "Close the quotation mark.",
    "flow mapping": "Put a comma between the keys, and close the { with a }.",
    "flow sequence": "Put a comma between the items, and close the [ with a ].",
    "mapping values|expected ':'": "Check the indentation here and just above, and put a space after each key's colon.",
    "cannot start any token|alias|anchor": "Put quotes around text that begins with one of % @ ` * & !.",
}


@dataclass
class Parsed:
    data: Any = None
    lines: dict[str, int] = field(default_factory=dict)
    """By dotted key."""
    duplicates: list[str] = field(default_factory=list)
    """A message for each key that is given twice."""


def parse_text(text: str, where: str, numbered: bool = True) -> Parsed:
    # Text from a web page or a word processor is indented with no-break spaces.
    text = re.sub(r"(?m)^[ \xa0]*\xa0|(?<=[:,-])\xa0", lambda spaces: " " * len(spaces[0]), text)
    text = re.sub(r"\A(\s*)```\w*|(?<=\n)```(?=\s*\Z)", r"\1", text)  # copied with its code fence
    if (uncommented := re.sub(r"(?m)^[ \t]*//.*", "", text)).lstrip().startswith("{"):
        text = uncommented
        # JSON spells a rare character as a pair of escapes, which YAML does not know, and may be indented with tabs.
        text = re.sub(r"(?i)(?<!\\)\\ud[89ab]\w\w\\ud[c-f]\w\w", _joined_pair, re.sub(r"(?m)^\t+", " ", text))
    builder = _Builder(text, where, numbered)
    try:
        return builder.document()
    except yaml.MarkedYAMLError as error:
        raise builder.syntax_error(error) from None
    except (yaml.YAMLError, UnicodeError):
        odd = re.search(r"[^\t\n\r\x20-\x7e\x85\xa0-\ud7ff\ue000-\ufffd\U00010000-\U0010ffff]", text)
        line = text.count("\n", 0, odd.start() if odd else 0) + 1
        raise builder.error(line, "it holds a character that is not text. Remove it.") from None


def _joined_pair(pair: re.Match[str]) -> str:
    try:
        return str(json.loads(f'"{pair[0]}"'))
    except ValueError:
        return pair[0]


def _scalar(event: yaml.ScalarEvent) -> Any:
    text: str = event.value
    if event.tag.endswith("str") if event.tag else event.style:
        return text
    if text in _WORDS:
        return _WORDS[text]
    if _INTEGER.fullmatch(text):
        return int(text)
    if _REAL.fullmatch(text):
        return number if repr(number := float(text)) == text else Spelled.of(number, text)
    return Spelled.of(float(text.replace(".", "")), text) if _NOT_FINITE.fullmatch(text) else text


def _line(event: Any) -> int:
    return int(event.start_mark.line) + 1


class _Builder:
    def __init__(self, text: str, where: str, numbered: bool) -> None:
        self._text, self._where, self._numbered = text, where, numbered
        self._events: Iterator[Any] = yaml.parse(text, getattr(yaml, "CSafeLoader", yaml.SafeLoader))
        self._parsed = Parsed()
        self._anchors: dict[str, tuple[Any, int, int]] = {}
        self._count = self._deepest = 0

    def document(self) -> Parsed:
        for event in self._events:
            if isinstance(event, yaml.DocumentStartEvent) and (data := self._node(next(self._events))) is not None:
                if self._parsed.data is not None:
                    raise self.error(_line(event), "a second document begins here. Remove the `---`.")
                self._parsed.data = data
        return self._parsed

    def error(self, line: int, problem: str) -> InputError:
        return InputError(f"{self._where}{f', line {line}' if self._numbered else ''}: {problem}")

    def syntax_error(self, error: yaml.MarkedYAMLError) -> InputError:
        lines = self._text.split("\n")
        mark = error.problem_mark or error.context_mark
        line = min(mark.line + 1 if mark else 1, len(lines))
        began = error.context_mark.line + 1 if error.context_mark else line
        cause = f"{error.problem} {error.context or ''}".strip()
        if re.match(r"[ -]*\t", lines[line - 1]):
            return self.error(line, "it is indented with a tab, which YAML forbids. Use spaces.")
        if "nesting depth" in cause:
            return self.error(line, _TOO_DEEP)
        remedy = next((text for sign, text in _REMEDIES.items() if re.search(sign, cause)), None)
        if remedy and began < line:
            line, cause = began, f"{cause}, which goes on to line {line}"
        remedy = remedy or "Check the indentation: keys and items that belong together begin in one column."
        return self.error(line, f"this is not valid YAML or JSON ({cause}). {remedy}")

    def _node(self, event: Any, key: str = "", depth: int = 0) -> Any:
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self._anchors:
                problem = f"no `&{event.anchor}` is complete before `*{event.anchor}`. Define it, or put it in quotes."
                raise self.error(_line(event), problem)
            value, size, height = self._anchors[str(event.anchor)]
            self._grow(event, size, depth + height)
            return value
        if event.tag and event.tag not in _TAGS:
            raise self.error(_line(event), f"the tag {event.tag[:60]} is not read. Write a plain value instead.")
        count, deepest, self._deepest = self._count, self._deepest, depth
        self._grow(event, 1, depth)
        if isinstance(event, yaml.ScalarEvent):
            value = _scalar(event)
        else:
            gather = self._items if isinstance(event, yaml.SequenceStartEvent) else self._keys
            value = gather(f"{key}." if key else "", depth + 1)
        if event.anchor:
            self._anchors[event.anchor] = value, self._count - count, self._deepest - depth
        self._deepest = max(self._deepest, deepest)
        return value

    def _grow(self, event: Any, size: int, depth: int) -> None:
        self._count, self._deepest = self._count + size, max(self._deepest, depth)
        if depth > MAX_DEPTH:
            raise self.error(_line(event), _TOO_DEEP)
        if self._count > MAX_VALUES:
            problem = f"with its aliases written out, it is beyond the limit of {MAX_VALUES:,} values. Cut it down."
            raise self.error(_line(event), problem)

    def _items(self, prefix: str, depth: int) -> list[Any]:
        items: list[Any] = []
        while not isinstance(event := next(self._events), yaml.SequenceEndEvent):
            self._parsed.lines[key := f"{prefix}{len(items)}"] = _line(event)
            items.append(self._node(event, key, depth))
        return items

    def _keys(self, prefix: str, depth: int) -> dict[str, Any]:
        own: dict[str, Any] = {}
        merged: dict[str, Any] = {}
        lines: dict[str, int] = {}
        while not isinstance(event := next(self._events), yaml.MappingEndEvent):
            if not isinstance(event, yaml.ScalarEvent):
                raise self.error(_line(event), "a key must be a word or a number. Check the brackets and colons.")
            name, line = event.value.strip(), _line(event)
            self._parsed.lines[key := prefix + name[:200]] = line
            value = self._node(next(self._events), key, depth)
            if name == "<<" and not event.style:
                for other in value if isinstance(value, list) else [value]:
                    if not isinstance(other, dict):
                        raise self.error(line, "`<<` takes the alias of a set of keys, as in `<<: *battery`.")
                    merged = other | merged
                continue
            if name in own:
                problem = f"{key}: it is a duplicate of the key on line {lines[name]}. Keep one, or join the two."
                self._parsed.duplicates += self.error(line, problem).problems
            own[name], lines[name] = value, line
        return merged | own
