"""What a version's name says: its product, its place in the order, and whether it is a patch."""

import re
from typing import NamedTuple

_PARTS = re.compile(r"(.*?)(\d{1,9}(?:\.\d{1,9})*)(.*)", re.DOTALL)
_STAGE = re.compile(r"$|x$|ga|final|release|alpha|beta|rc|pre|[abm]\d")
_NO_PRODUCT = re.compile(r"\b(?:release|version|ver|rel|v|r)\b|[\W_]+")


class Name(NamedTuple):
    """Names sort in the order of release. One without numbers, such as "trunk", has none."""

    product: str
    numbers: tuple[int, ...]
    is_final: bool
    rest: str

    @classmethod
    def of(cls, text: str) -> "Name":
        match = _PARTS.fullmatch(text.casefold())
        if not match:
            return cls(text.casefold(), (), True, "")
        numbers = [*map(int, match[2].split(".")), 0, 0, 0][: max(match[2].count(".") + 1, 3)]
        rest = match[3].strip(" .-_")
        if "." not in match[2] and not _STAGE.match(rest):  # Such as "2012 Sprint 21".
            return cls(
                re.sub(r"[\W\d_]+", "", text.casefold()),
                tuple(map(int, re.findall(r"\d{1,9}", text))),
                True,
                "",
            )
        is_final = rest in ("", "x", "ga", "final", "release")
        return cls(
            _NO_PRODUCT.sub("", match[1]), tuple(numbers), is_final, "" if is_final else rest
        )

    @property
    def line(self) -> tuple[str, tuple[int, ...]]:
        """What it shares with its patches."""
        return self.product, self.numbers[:2]

    @property
    def is_patch(self) -> bool:
        return any(self.numbers[2:])


def grouped(text: str) -> str:
    """Such as "2.1.x" for "2.1.3", "2.1" and "2.1.0-RC1"."""
    match = _PARTS.fullmatch(text)
    if not match or "." not in match[2]:
        return text
    return match[1] + ".".join([*match[2].split(".")[:2], "x"])
