"""Reads the text of a program whose lines differ only in their form and their numbers."""

from __future__ import annotations

from typing import Any

import cython
from cython.cimports.rcmtr_model.kernels.views import Size, new_places, places

_NEWLINE = cython.declare(Size, 10)
_ZERO = cython.declare(Size, 48)
_NINE = cython.declare(Size, 57)
_CODES = cython.declare(Size, 256)
_MOST_NUMBERS = cython.declare(Size, 4)  # in a line


class LineForms:
    """A form is a line with 0 in place of each run of digits. In their trie a character costs one lookup."""

    _following: Any  # for a node and a character the next node, or 0; for a newline, 1 more than the form

    def __init__(self, forms: list[str]) -> None:
        self._following = new_places(_CODES * (1 + sum(map(len, forms))))
        following = places(self._following)
        nodes: Size = 0
        for k, form in enumerate(forms):
            if form.count("0") > _MOST_NUMBERS:
                raise ValueError(f"The form {form} has too many numbers.")
            node: Size = 0
            for code in form.encode():
                place: Size = _CODES * node + code
                if following[place] == 0:
                    nodes += 1
                    following[place] = nodes
                node = following[place]
            following[_CODES * node + _NEWLINE] = k + 1

    def read(self, text: str) -> Any:
        """The place of each line's form, and four numbers for each line. None if a line has no such form."""
        data: bytes = text.encode() + b"\n"
        count: Size = data.count(b"\n")
        result = new_places(count), new_places(_MOST_NUMBERS * count)
        forms, numbers, following = places(result[0]), places(result[1]), places(self._following)
        line: Size = 0
        node: Size = 0
        slot: Size = -1  # of the latest number
        in_number: bool = False
        code: cython.uchar
        for code in data:
            is_digit: bool = _ZERO <= code <= _NINE
            if not (is_digit and in_number):
                node = following[_CODES * node + (_ZERO if is_digit else code)]
                if node == 0:
                    return None
                slot += is_digit
            if is_digit:
                numbers[slot] = 10 * numbers[slot] + code - _ZERO
            elif code == _NEWLINE:
                forms[line], line, node = node - 1, line + 1, 0
                slot = _MOST_NUMBERS * line - 1
            in_number = is_digit
        return result[0], result[1].reshape(count, _MOST_NUMBERS)
