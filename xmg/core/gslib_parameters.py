"""GSLIB's parameter files: values at the start of each line, and a comment after them."""

import re
from typing import Any

from xmg.core.checks import whole
from xmg.core.errors import InputError

_NUMBER = re.compile(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eEdD][+-]?[0-9]+)?")


class Lines:
    """Gives the lines after START, or all of them if there is none, one at a time."""

    def __init__(self, text: str, origin: str) -> None:
        lines = list(enumerate(text.replace("\r", "").split("\n"), 1))
        start = next((n for n, line in lines if line.strip().upper().startswith("START")), 0)
        self.started, self._origin, self._line = start > 0, origin, start
        stripped = [(n, line.strip()) for n, line in lines[start:]]
        self._lines = iter([(n, line) for n, line in stripped if line and line[0] != "#"])

    def error(self, message: str | InputError) -> InputError:
        return InputError(f"{self._origin}, line {self._line}: ", message)

    def _next(self, what: str) -> str:
        self._line, line = next(self._lines, (self._line, ""))
        if not line:
            raise self.error(f"it ends here, before {what}. Add the lines that are missing.")
        return line

    def name(self, what: str) -> str:
        """A file's name, which may hold spaces and dashes but no space before a dash."""
        line = self._next(what)
        quoted = re.match(r"""(["'])(.+?)\1""", line)
        return quoted[2] if quoted else re.split(r"\s+[-\\!#\u2013\u2014]|\t|\s{2,}", line)[0]

    def numbers(self, count: int, what: str, most: int = 0) -> list[float]:
        """`count` numbers, and any further ones up to `most`."""
        line = self._next(what).replace("\u2212", "-")
        numbers = []
        for word in re.split(r"[\s,]+", line):
            number = _NUMBER.match(word)
            if not number or word[number.end() : number.end() + 1] not in ("", "-", "\\"):
                break
            numbers.append(float(number[0].lower().replace("d", "e")))
            if number[0] != word:  # a comment follows without a space
                break
        if len(numbers) < count:
            raise self.error(f"expected {count} numbers for {what}, and found {len(numbers)}.")
        if len(numbers) > max(count, most) and re.search(r"(^|\s)-?[0-9]+,[0-9]+(\s|$)", line):
            raise self.error("numbers here take a decimal point, not a comma.")
        return numbers[: max(count, most)]

    def integers(self, count: int, what: str, least: int, most: int) -> list[Any]:
        numbers = self.numbers(count, what)
        try:
            return [whole(number, what.capitalize(), least, most) for number in numbers]
        except InputError as error:
            raise self.error(error) from None
