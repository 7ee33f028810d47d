"""A Box that knows what its entries mean."""

from typing import Any

from gymnasium import spaces


class LaidOutBox(spaces.Box):
    """Two of these are equal only if their layouts mean the same.

    SB3 compares spaces in `load` and `set_env`, so it refuses a model that was made for another
    surface or other sizes, even where the lengths agree. Its message shows the difference.
    """

    layout: Any

    def __eq__(self, other: object) -> bool:
        both = isinstance(other, LaidOutBox)
        return super().__eq__(other) and (not both or self.layout.meaning == other.layout.meaning)  # type: ignore[attr-defined]

    def __repr__(self) -> str:
        meaning = ", ".join(f"{name}={value!r}" for name, value in self.layout.meaning.items())
        return f"Box({self.shape}, {self.dtype}; {meaning})"
