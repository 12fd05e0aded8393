"""Names such as "cells.rate", of one part's setting or variable."""

from typing import Self


class PartName(str):
    """Such a name as text, with its two halves. A general name, such as "rate", has an empty `part`."""

    part: str
    name: str

    def __new__(cls, text: object) -> Self:
        made = super().__new__(cls, text)
        made.part, _, made.name = made.rpartition(".")
        return made

    @classmethod
    def of(cls, part: str, name: str) -> Self:
        return cls(f"{part}.{name}")
