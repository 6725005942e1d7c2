"""What an archive asks of the place that holds it."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np


class Place(ABC):
    """Keys and their bytes. It is sent to workers. A `prefix` is empty, or ends in a slash.

    None or an empty list always means that nothing is there. A failure to find out must raise,
    because what seems absent is written over or deleted.
    """

    writable = True
    trusts_deletes = False  # whether a deletion that fails is sure to raise

    @abstractmethod
    def read(self, key: str, length: int | None) -> np.ndarray | None:
        """The bytes of `key`, or its first `length`; None if it does not exist."""

    @abstractmethod
    def names(self, prefix: str) -> list[str]:
        """The files and folders directly inside."""

    @abstractmethod
    def everything(self, prefix: str) -> list[str]:
        """All keys inside, at any depth, without the prefix."""

    def sizes(self, prefix: str) -> dict[str, int]:
        """The bytes in `everything`, where a listing tells them."""
        return {}

    def write(self, key: str, parts: Sequence[Any], *, urgent: bool) -> None:
        """Let `key` appear whole or not at all; unless `urgent`, `flush` will follow."""
        raise NotImplementedError

    def delete(self, key: str) -> None:
        """Remove `key` if it exists."""
        raise NotImplementedError

    def clear(self, prefix: str) -> None:
        """Remove all keys inside."""
        raise NotImplementedError

    def move(self, key: str, target: str) -> None:
        """Give `key` another name."""
        if (value := self.read(key, None)) is not None:
            self.write(target, [value], urgent=True)
            self.delete(key)

    def flush(self, keys: Sequence[str]) -> None:  # noqa: B027
        """Make what was done to `keys` survive a power cut, where it might not."""

    def modified(self, key: str) -> float | None:
        """When `key` was written, in seconds on the place's own clock, if it tells."""
        return None

    def free_bytes(self) -> float:
        """The room that is left."""
        return math.inf


def as_bytes(data: bytes) -> np.ndarray:
    """`data` as `Place.read` returns it."""
    return np.frombuffer(data, np.uint8)
