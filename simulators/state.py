"""State as plain data: what JSON can hold, and nothing that runs code when it is read."""

import dataclasses
from typing import Any, ClassVar, TypeVar

import numpy as np
from msgspec import Struct

T = TypeVar("T", bound=type)
_SAVABLE: dict[str, type] = {}


def savable(cls: T) -> T:
    """Let a dataclass or a struct be part of a saved state."""
    _SAVABLE[cls.__name__] = cls
    return cls


def to_plain(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return {"array": value.dtype.name, "shape": list(value.shape), "values": value.ravel().tolist()}
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, Struct) or dataclasses.is_dataclass(value):
        names = value.__struct_fields__ if isinstance(value, Struct) else value.__dataclass_fields__
        return {"class": type(value).__name__, "fields": {name: to_plain(getattr(value, name)) for name in names}}
    if isinstance(value, dict):
        return {"items": [[to_plain(key), to_plain(item)] for key, item in value.items()]}
    if isinstance(value, tuple):
        return {"tuple": [to_plain(item) for item in value]}
    if isinstance(value, list):
        return [to_plain(item) for item in value]
    return value


def from_plain(data: Any) -> Any:
    match data:
        case {"array": dtype, "shape": shape, "values": values}:
            return np.array(values, dtype).reshape(shape)
        case {"class": name, "fields": fields}:
            return _SAVABLE[name](**{key: from_plain(item) for key, item in fields.items()})
        case {"items": items}:
            return {from_plain(key): from_plain(item) for key, item in items}
        case {"tuple": items}:
            return tuple(from_plain(item) for item in items)
        case list():
            return [from_plain(item) for item in data]
    return data


class Stateful:
    """A model whose whole memory is the attributes named in `STATE`. Anything else is a setting or a cache."""

    STATE: ClassVar[tuple[str, ...]] = ()

    def save(self) -> dict[str, Any]:
        values = {name: getattr(self, name) for name in self.STATE}
        return {name: v.save() if isinstance(v, Stateful) else to_plain(v) for name, v in values.items()}

    def restore(self, state: dict[str, Any]) -> None:
        for name in self.STATE:
            if isinstance(part := getattr(self, name), Stateful):
                part.restore(state[name])
            else:
                setattr(self, name, from_plain(state[name]))
