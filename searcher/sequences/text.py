"""The one place where a file becomes text: any source, compression, encoding and line ending."""

import io
import math
import os
import re
import shutil
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import IO, Any

from calib.runtime.errors import InputError
from calib.runtime.notices import log
from searcher.sequences.members import DECOMPRESSORS, AllMembers

File = str | os.PathLike[str] | IO[Any]
"""A path, "-" for standard input, or an open file."""

BLOCK = 1 << 20
PACKED_SIGNATURE = b"\x89SRCHDB"

_COMPRESSIONS = {
    "gz": rb"\x1f\x8b",
    "bz2": rb"BZh[1-9](1AY&SY|\x17rE8P\x90)",
    "xz": rb"\xfd7zXZ\x00",
    "zst": rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18",
}
_ENCODINGS = {
    "utf-32-le": rb"\xff\xfe\0\0",
    "utf-32-be": rb"\0\0\xfe\xff",
    "utf-16-le": rb"\xff\xfe|([\t-~]\0){3}",
    "utf-16-be": rb"\xfe\xff|(\0[\t-~]){3}",
}
_OTHER_FILES = {
    "a packed database, which can only be searched by itself, from a regular file": PACKED_SIGNATURE,
    "a zip archive or an office document; unpack it, or save it as plain text": rb"PK\x03\x04",
    "an office document; save it as plain text": rb"\xd0\xcf\x11\xe0|\{\\rtf|%PDF-",
    "a tar archive; unpack it, and give the files that it holds": rb"(?s).{257}ustar(\0|  \0)",
}
_HEAD = 512
_MAX_LAYERS = 3

# Bytes that are not UTF-8 belong in titles and comments, where this superset of Latin-1 is the likeliest code page.
_NOT_UTF8 = re.compile("[\udc80-\udcff]")
_WINDOWS_1252 = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(0x80, 0x100)}
# MMseqs2 and HH-suite end each alignment with one NUL.
_END_OF_ALIGNMENT = re.compile(r"^\0(?=[>#\r\n]|\Z)", re.MULTILINE)
_COLOUR_CODE = re.compile(r"\x1b\[[0-9;]*[mK]")


def most_letters(source: object) -> float:
    """That a source can hold: its size, if it is a plain regular file."""
    if not isinstance(source, str | os.PathLike) or source == "-" or not os.path.isfile(source):
        return math.inf
    with open(source, "rb") as stream:
        return math.inf if _Peeked(stream).which(_COMPRESSIONS) else os.path.getsize(source)


def approximate_size(path: str | os.PathLike[str]) -> int:
    """Of a regular file's sequences and titles, judged by its first bytes. Sequences compress about so much."""
    with open(path, "rb") as stream:
        head = _Peeked(stream)
    size = os.path.getsize(path)
    if head.which(_COMPRESSIONS):
        return 2 * size
    return size // 2 if head.head.startswith((b"@", b"LOCUS", b"ID ")) else size


class _Peeked(io.RawIOBase):
    """A stream with its first bytes on view. A pipe can neither seek, nor promise that one read returns them all."""

    def __init__(self, stream: IO[bytes]) -> None:
        self._stream = stream
        self.head = b""
        while len(self.head) < _HEAD and (more := stream.read(_HEAD - len(self.head))):
            self.head += more
        self._unread = self.head

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        data = self._unread[: len(buffer)] or self._stream.read(len(buffer))
        self._unread = self._unread[len(data) :]
        buffer[: len(data)] = data
        return len(data)

    def which(self, signatures: dict[str, bytes]) -> str | None:
        return next((name for name, signature in signatures.items() if re.match(signature, self.head)), None)


def file_name(file: File) -> str:
    if isinstance(file, str | os.PathLike):
        return "standard input" if os.fspath(file) == "-" else os.fspath(file)
    name = getattr(file, "name", None)
    return name if isinstance(name, str) else "the given text"


def text_blocks(file: File, alignment_end: str = "") -> Iterator[str]:
    """The file's text in blocks of whole lines, each line ending in a newline. Every failure is an InputError.

    `alignment_end` takes the place of the NUL with which some programs end each alignment.
    """
    name, n_lines, is_utf8, compressions = file_name(file), 0, True, list[str]()
    try:
        with ExitStack() as stack:
            stream = _decoded(file, stack, compressions)
            while block := stream.read(BLOCK):
                if not block.endswith("\n") and not ("\0" in block and "\0\0" in block):
                    block += stream.readline()
                if "\0" in block:
                    block = _END_OF_ALIGNMENT.sub(alignment_end, block)
                if "\0" in block:
                    line = n_lines + block.count("\n", 0, block.index("\0")) + 1
                    raise InputError(f"{name}, line {line}: binary data, where text is expected")
                if not block.isascii() and _NOT_UTF8.search(block):
                    block, is_utf8 = block.translate(_WINDOWS_1252), False
                block = _tidied(block)
                n_lines += block.count("\n")
                yield block
        if not is_utf8:
            log.info("%s is not UTF-8, and was read as Latin-1 (Windows-1252)", name)
    except (InputError, MemoryError):
        raise
    except Exception as error:
        # Each decompressor has exceptions of its own, and which one runs is xopen's choice.
        if compressions:
            raise InputError(f"{name}: the {compressions[-1]} archive is truncated or damaged ({error})") from error
        if isinstance(error, OSError | ValueError):
            raise InputError(f"{name}: {getattr(error, 'strerror', None) or error}") from error
        raise


def _tidied(block: str) -> str:
    # Files that were joined have byte-order marks inside, DOS ended each with Ctrl-Z, and grep leaves its colours.
    if not block.isascii() or "\x1a" in block:
        block = block.replace("\ufeff", "").replace("\x1a", "").replace("\N{NO-BREAK SPACE}", " ")
    if "\x1b" in block:
        block = _COLOUR_CODE.sub("", block)
    if "\r" in block:
        block = block.replace("\r\n", "\n").replace("\r", "\n")
    return block if block.endswith("\n") else block + "\n"


def _decoded(file: File, stack: ExitStack, compressions: list[str]) -> IO[str]:
    """Opens the file on `stack`, and notes in `compressions` each layer that it takes off."""
    if isinstance(file, str | os.PathLike):
        if os.fspath(file) != "-":
            stream: IO[Any] = stack.enter_context(open(file, "rb"))  # noqa: SIM115
        elif sys.stdin is None:
            raise InputError("standard input is closed")
        else:
            stream = getattr(sys.stdin, "buffer", sys.stdin)
    else:
        stream = file
    if isinstance(stream.read(0), str):
        return stream
    peeked = _decompressed(stream, stack, compressions)
    if other := peeked.which(_OTHER_FILES):
        raise InputError(f"{file_name(file)}: {other}")
    encoding = peeked.which(_ENCODINGS)
    errors = "replace" if encoding else "surrogateescape"
    return io.TextIOWrapper(io.BufferedReader(peeked, BLOCK), encoding or "utf-8", errors)


def _decompressed(stream: IO[bytes], stack: ExitStack, compressions: list[str]) -> _Peeked:
    peeked = _Peeked(stream)
    while (compression := peeked.which(_COMPRESSIONS)) and len(compressions) < _MAX_LAYERS:
        compressions.append(compression)
        peeked = _Peeked(stack.enter_context(_unpacked(io.BufferedReader(peeked, BLOCK), compression)))
    return peeked


@contextmanager
def plain_file(path: str | os.PathLike[str], start: re.Pattern[bytes]) -> Iterator[IO[bytes] | None]:
    """The open file, or if it is compressed a temporary file with its content. None unless that has this start."""
    with ExitStack() as stack:
        file: IO[bytes] = stack.enter_context(open(path, "rb"))
        compressions: list[str] = []
        content = _decompressed(file, stack, compressions)
        if not start.match(content.head):
            yield None
            return
        if compressions:
            file = stack.enter_context(tempfile.TemporaryFile())
            shutil.copyfileobj(content, file, BLOCK)
            file.flush()
        yield file


def _unpacked(packed: IO[bytes], compression: str) -> IO[bytes]:
    if compression in DECOMPRESSORS:
        return io.BufferedReader(AllMembers(packed, compression))
    from xopen import xopen

    return xopen(packed, "rb", threads=0, format=compression)
