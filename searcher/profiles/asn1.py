"""The text form of ASN.1, as far as psiblast's checkpoints need it.

Braces hold members with commas between them. A member is some names, numbers and strings, and perhaps braces again:
`inst { mol aa, length 239 }`.
"""

import re
from collections.abc import Iterator

Member = list["str | Braces"]
_TOKEN = re.compile(r""""[^"]*(?:""[^"]*)*"|'[^']*'H|--.*|::=|[\w.+-]+|\S""")
_DEEPEST = 50


class Braces(list[Member]):
    """Its methods raise ValueError where a member is not of the kind that is asked for."""

    def member(self, name: str) -> Member | None:
        """What follows the name, in the first member that has this name."""
        return next((member[1:] for member in self if member[:1] == [name]), None)

    def braces(self, name: str) -> "Braces":
        """Empty if there is no such member."""
        member = self.member(name)
        if member is None:
            return Braces()
        if not member or not isinstance(member[-1], Braces):
            raise ValueError(f"{name} should be followed by braces")
        return member[-1]

    def text(self, name: str, default: str | None = None) -> str:
        """The member's last word or string."""
        member = self.member(name)
        if member is None and default is not None:
            return default
        if not member or not isinstance(member[-1], str):
            raise ValueError(f"it lacks a value for {name}")
        return unquoted(member[-1])

    def numbers(self) -> list[float]:
        return list(map(_number, self))


def _number(member: Member) -> float:
    """A real number may be written as { mantissa, base, exponent }."""
    match member:
        case [str(digits)]:
            return float(digits)
        case [[[str(mantissa)], ["10"], [str(exponent)]]]:
            return float(f"{mantissa}e{exponent}")
    raise ValueError("a list of numbers holds something else")


def unquoted(token: str) -> str:
    """A long string goes on over several lines, and the breaks are no part of it."""
    return token[1:-1].replace("\n", "").replace('""', '"') if token[0] == '"' else token


def quoted(text: str) -> str:
    """A string may hold only printable ASCII."""
    return '"' + re.sub("[^ -~]", "#", text.replace("\t", " ")).replace('"', '""') + '"'


def real(value: float) -> str:
    if not value:
        return "{ 0, 10, 0 }"
    mantissa, exponent = f"{value:.8e}".split("e")
    return f"{{ {mantissa.replace('.', '')}, 10, {int(exponent) - 8} }}"


def values_of_type(text: str, name: str) -> Iterator[Braces]:
    """Of a file that holds `name ::= { ... }` one or more times. Raises ValueError if it holds anything else."""
    opened, heading = list[Braces](), list[str]()
    for token in _TOKEN.findall(text):
        if token.startswith("--"):
            continue
        if token == "{":
            if not opened and heading != [name, "::="]:
                raise ValueError(f"{name} ::= is expected, and not {' '.join(heading)[:40]!r}")
            if len(opened) == _DEEPEST:
                raise ValueError("its braces are nested too deeply")
            opened.append(Braces([[]]))
        elif not opened:
            heading.append(token)
        elif token == "}":
            closed = Braces(filter(None, opened.pop()))
            if opened:
                opened[-1][-1].append(closed)
            else:
                heading.clear()
                yield closed
        elif token == ",":
            opened[-1].append([])
        else:
            opened[-1][-1].append(token)
    if opened or heading:
        raise ValueError("it is cut short, or its braces do not match")
