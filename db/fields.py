"""Checked access to the fields of a JSON object that came from a file."""

import json
import re
from collections.abc import Collection
from typing import Any

import numpy as np

from calib.runtime.errors import InputError

LARGEST = 1e15
"""Far above any estimate, and small enough that no formula overflows."""


def shown(value: Any) -> str:
    return json.dumps(value, default=str)[:40]


def is_number(value: Any, low: float, high: float) -> bool:
    return type(value) in (int, float) and low <= value <= high


class Fields:
    """Each method returns one field, or raises InputError with its name and what it should have been."""

    def __init__(self, content: Any, what: str) -> None:
        if not isinstance(content, dict):
            raise InputError(f"{what} must be an object, not {shown(content)}")
        self._content = content

    def has(self, name: str) -> bool:
        return self._content.get(name) is not None

    def only(self, names: Collection[str]) -> None:
        for name in self._content:
            if name not in names:
                raise InputError(f"unknown field {shown(name)}")

    def _checked(self, name: str, valid: bool, wanted: str) -> Any:
        if name not in self._content:
            raise InputError(f"{name} is missing")
        if not valid:
            raise InputError(f"{name} must be {wanted}, not {shown(self._content[name])}")
        return self._content[name]

    def number(self, name: str, low: float = -LARGEST, high: float = LARGEST) -> float:
        valid = is_number(self._content.get(name), low, high)
        return float(self._checked(name, valid, f"a number from {low:g} to {high:g}"))

    def numbers(self, name: str, low: float, high: float) -> np.ndarray:
        values = self._content.get(name)
        valid = isinstance(values, list) and len(values) > 0 and all(is_number(value, low, high) for value in values)
        return np.array(self._checked(name, valid, f"a list of numbers from {low:g} to {high:g}"), float)

    def whole(self, name: str, low: int = 0, high: int = 2**63 - 1) -> int:
        value = self._content.get(name)
        return self._checked(name, type(value) is int and low <= value <= high, f"a whole number from {low} to {high}")

    def text(self, name: str, pattern: str = ".{0,4096}", wanted: str = "printable text") -> str:
        value = self._content.get(name)
        valid = isinstance(value, str) and value.isprintable() and re.fullmatch(pattern, value) is not None
        return self._checked(name, valid, wanted)

    def flag(self, name: str) -> bool:
        return self._checked(name, isinstance(self._content.get(name), bool), "true or false")

    def items(self, name: str) -> list[Any]:
        return self._checked(name, isinstance(self._content.get(name), list), "a list")

    def mapping(self, name: str) -> dict[str, Any]:
        return self._checked(name, isinstance(self._content.get(name), dict), "an object")
