"""Maps a file into memory without keeping it open.

Python's own maps each hold a descriptor. NCBI's largest databases have hundreds of volumes of three files, and a
process may be allowed as few as 256 open files.
"""

import ctypes
import mmap
import os
import weakref

import numpy as np

_libc = ctypes.CDLL(None, use_errno=True)
_libc.mmap.restype = ctypes.c_void_p
_libc.mmap.argtypes = ctypes.c_void_p, ctypes.c_size_t, ctypes.c_int, ctypes.c_int, ctypes.c_int, ctypes.c_long
_libc.munmap.argtypes = ctypes.c_void_p, ctypes.c_size_t
_MAP_FAILED = ctypes.c_void_p(-1).value


class _Map:
    """The pages stay mapped for as long as any array refers to this."""

    def __init__(self, descriptor: int, size: int) -> None:
        address = _libc.mmap(None, size, mmap.PROT_READ, mmap.MAP_SHARED, descriptor, 0)
        if address == _MAP_FAILED:
            raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))
        is_read_only = True
        self.__array_interface__ = {"version": 3, "shape": (size,), "typestr": "|u1", "data": (address, is_read_only)}
        # At exit another thread may still be reading, and the system frees the pages anyway.
        weakref.finalize(self, _libc.munmap, address, size).atexit = False


def mapped_bytes(path: str) -> np.ndarray:
    """The file as a read-only array. Raises OSError if it cannot be read."""
    with open(path, "rb") as file:
        size = os.fstat(file.fileno()).st_size
        return np.asarray(_Map(file.fileno(), size)) if size else np.frombuffer(b"", np.uint8)
