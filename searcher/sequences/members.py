"""Reads every member of a bzip2 or xz file. Python's own readers stop, without an error, at one they cannot start."""

import bz2
import io
import lzma
from typing import IO, Any

DECOMPRESSORS: dict[str, Any] = {"bz2": bz2.BZ2Decompressor, "xz": lzma.LZMADecompressor}

_PADDING = b"\0\r\n"
_CHUNK = 1 << 16


class AllMembers(io.RawIOBase):
    """The unpacked bytes of a stream. Whatever is neither a member nor padding raises an error."""

    def __init__(self, stream: IO[bytes], compression: str) -> None:
        self._stream = stream
        self._new_member = DECOMPRESSORS[compression]
        self._member = self._new_member()

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        while True:
            packed = b""
            if self._member.eof:
                packed = self._after_padding(self._member.unused_data)
                if not packed:
                    return 0
                self._member = self._new_member()
            elif self._member.needs_input:
                packed = self._stream.read(_CHUNK)
                if not packed:
                    raise EOFError("it ends within a member")
            if data := self._member.decompress(packed, len(buffer)):
                buffer[: len(data)] = data
                return len(data)

    def _after_padding(self, packed: bytes) -> bytes:
        packed = packed.lstrip(_PADDING)
        while not packed and (more := self._stream.read(_CHUNK)):
            packed = more.lstrip(_PADDING)
        return packed
