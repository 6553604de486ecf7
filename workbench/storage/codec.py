"""Dataclasses to JSON and back, with their arrays gathered in a few flat ones.

A file names no class and no module. What is built from it follows from the type hints of the
class that the reader asks for, so loading runs no code of the file's choosing.
"""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Mapping, Sequence
from enum import Enum
from functools import cache
from types import NoneType, UnionType
from typing import Any, Literal, Union, get_args, get_origin, get_type_hints

import numpy as np

from workbench.model import limits
from workbench.model.data.sources import Files, check_size
from workbench.model.files import read_document
from workbench.model.snapshot import Snapshot

_MOST_PROBLEMS = 2  # a run has one, and each may unfold to far more memory than its text


@cache
def _fields(cls: Any) -> dict[str, Any]:
    """The hints of the constructor's arguments, for a dataclass or a named tuple."""
    hints = get_type_hints(cls)
    names = getattr(cls, "_fields", None) or [f.name for f in dataclasses.fields(cls) if f.init]
    return {name: hints[name] for name in names}


def _is_record(cls: Any) -> bool:
    return isinstance(cls, type) and (dataclasses.is_dataclass(cls) or hasattr(cls, "_fields"))


class Encoder:
    """An array becomes {"$array": [dtype, offset, shape]}, and a problem {"$problem": index}."""

    def __init__(self) -> None:
        self.problems: list[Any] = []
        self._snapshots: list[Snapshot] = []
        self._pieces: dict[str, list[np.ndarray]] = {}
        self._sizes: dict[str, int] = {}
        self._seen: dict[int, tuple[np.ndarray, Any]] = {}

    def pools(self) -> dict[str, np.ndarray]:
        """All arrays so far, end to end, by the name of their dtype."""
        return {dtype: np.concatenate(pieces) for dtype, pieces in self._pieces.items()}

    def encode(self, value: Any) -> Any:
        if isinstance(value, Enum):
            return value.value
        if isinstance(value, np.generic):
            value = value.item()
        if isinstance(value, float) and not math.isfinite(value):
            return {"$float": repr(value)}
        if value is None or isinstance(value, str | int | float):
            return value
        if isinstance(value, np.ndarray) and value.dtype.kind in "biuf":
            return self._array(value)
        if isinstance(value, Snapshot):
            return self._problem(value)
        cls: Any = type(value)
        if _is_record(cls):
            return {name: self.encode(getattr(value, name)) for name in _fields(cls)}
        if isinstance(value, Mapping) and all(isinstance(key, str) for key in value):
            return {key: self.encode(item) for key, item in value.items()}
        if isinstance(value, list | tuple):
            return [self.encode(item) for item in value]
        raise TypeError(f"a {type(value).__name__} cannot be saved")

    def _array(self, array: np.ndarray) -> Any:
        if id(array) not in self._seen:
            dtype = array.dtype.name
            offset = self._sizes.get(dtype, 0)
            self._sizes[dtype] = offset + array.size
            self._pieces.setdefault(dtype, []).append(array.ravel())
            self._seen[id(array)] = array, {"$array": [dtype, offset, list(array.shape)]}
        return self._seen[id(array)][1]

    def _problem(self, problem: Snapshot) -> Any:
        if problem not in self._snapshots:
            files = {
                name: self._array(np.frombuffer(data, np.uint8))
                for name, data in problem.attachments().items()
            }
            self._snapshots.append(problem)
            self.problems.append({"document": problem.to_document(), "files": files})
        return {"$problem": self._snapshots.index(problem)}


class Decoder:
    """Raises TypeError, ValueError or LookupError where the data do not fit the hints."""

    def __init__(self, problems: Sequence[Any], pools: Mapping[str, np.ndarray]) -> None:
        self._pools = pools
        if len(problems) > _MOST_PROBLEMS:
            raise ValueError("it holds too many problems")
        self.problems = [self._problem(**entry) for entry in problems]

    def _problem(self, document: Any, files: Mapping[str, Any]) -> Snapshot:
        arrays = {name: self._array(*entry["$array"]) for name, entry in files.items()}
        check_size(sum(array.nbytes for array in arrays.values()), limits.DATA_BYTES)
        uploads = {name: array.tobytes() for name, array in arrays.items()}
        return read_document(document, Files(uploads=uploads, saved=True))

    def _array(self, dtype: str, offset: int, shape: list[int]) -> np.ndarray:
        if min([offset, *shape]) < 0:
            raise ValueError("an array has a negative size")
        return self._pools[dtype][offset : offset + math.prod(shape)].reshape(shape)

    def decode(self, data: Any, hint: Any = Any) -> Any:
        origin, arguments = get_origin(hint) or hint, get_args(hint)
        if origin in (Union, UnionType):
            for option in arguments[:-1]:
                try:
                    return self.decode(data, option)
                except (TypeError, ValueError, LookupError):
                    continue
            return self.decode(data, arguments[-1])
        if origin is Literal:
            return arguments[arguments.index(data)]
        if isinstance(origin, type) and issubclass(origin, Enum):
            return origin(data)
        value = self._built(data, origin, arguments)
        expected: Any = {float: (float, int), None: NoneType}.get(origin, origin)
        if origin is not Any and not isinstance(value, expected):
            raise TypeError(f"expected {origin.__name__}, found {type(value).__name__}")
        return value

    def _built(self, data: Any, origin: Any, arguments: tuple[Any, ...]) -> Any:
        if isinstance(data, list):
            listed = origin is tuple and arguments and arguments[-1] is not ...
            hints = arguments if listed else [arguments[0] if arguments else Any] * len(data)
            items = [self.decode(item, hint) for item, hint in zip(data, hints, strict=True)]
            return items if origin is list else tuple(items)
        if not isinstance(data, dict):
            return data
        if "$float" in data:
            return float(data["$float"])
        if "$array" in data:
            return self._array(*data["$array"])
        if "$problem" in data:
            return self.problems[data["$problem"]]
        if _is_record(origin):
            # A field that a later version adds takes its default.
            fields = _fields(origin)
            return origin(**{key: self.decode(item, fields[key]) for key, item in data.items()})
        hint = arguments[1] if arguments else Any
        return {key: self.decode(item, hint) for key, item in data.items()}
