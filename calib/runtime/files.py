"""Writing a file so that a failure leaves the old one, or none."""

import os
import shutil
import tempfile
import uuid
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from pathlib import Path
from typing import IO, BinaryIO, cast

_MOST_LINKS = 40
_LOCK_FILE = "in-use"


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """Yields a scratch file that takes the place of `path` if the block ends well.

    Whoever has the old file open or mapped keeps it. Links are followed. An OSError names `path`.
    """
    target = Path(os.path.realpath(path))
    scratch = target.with_name(f".{target.name[:100]}.{uuid.uuid4().hex[:8]}.part")
    try:
        with open(scratch, "xb") as stream:
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        if target.exists():
            shutil.copymode(target, scratch)
        os.replace(scratch, target)
    except OSError as error:
        if error.filename in (None, str(scratch)):
            error.filename = os.fspath(path)
        raise
    finally:
        if os.path.lexists(scratch):
            scratch.unlink()


@contextmanager
def scratch_folder(parent: str, prefix: str) -> Iterator[str]:
    """Yields a new folder within `parent`, and removes it at the end. Those that killed processes left go first.

    A folder's owner holds a lock on a file in it, which the system releases however the process ends.
    """
    import fcntl

    for name in os.listdir(parent):
        if name.startswith(prefix) and not os.path.islink(folder := os.path.join(parent, name)):
            with suppress(OSError), open(os.path.join(folder, _LOCK_FILE), "r+b") as lock:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
                shutil.rmtree(folder)
    with tempfile.TemporaryDirectory(prefix=prefix, dir=parent) as folder, open(Path(folder, "new"), "wb") as lock:
        # The file gets its name only once it is locked. On a file system without locks it never does.
        with suppress(OSError):
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            os.rename(lock.name, os.path.join(folder, _LOCK_FILE))
        os.mkdir(files := os.path.join(folder, "files"))
        yield files


def writing(path: str | os.PathLike[str]) -> AbstractContextManager[BinaryIO]:
    """A stream for output that the user has named, which reaches whoever holds that file open.

    Devices, pipes and open descriptors are written at once, and a regular file only if the block ends well.
    """
    descriptor = _shared_descriptor(path)
    if descriptor is not None:
        return open(os.dup(descriptor), "wb")
    if os.path.exists(path) and not os.path.isfile(path):
        return open(path, "wb")
    return _rewriting(path) if os.access(path, os.W_OK) else replacing(path)


def named_descriptor(path: str | os.PathLike[str]) -> int | None:
    """N, if the path is /dev/fd/N or a link that leads there, as /dev/stdout is."""
    folders = os.path.realpath("/dev/fd"), os.path.realpath("/proc/self/fd")
    name = os.fspath(path)
    for _ in range(_MOST_LINKS):
        folder, base = os.path.split(name)
        if base.isdecimal() and os.path.realpath(folder) in folders:
            return int(base)
        if not os.path.islink(name):
            break
        name = os.path.join(folder, os.readlink(name))
    return None


def _shared_descriptor(path: str | os.PathLike[str]) -> int | None:
    """The descriptor to write through, so that output lands after what the shell has put there."""
    with suppress(OSError):
        if os.path.isfile(path) and os.path.samestat(os.stat(path), os.fstat(1)):
            return 1
    descriptor = named_descriptor(path)
    if descriptor is None or descriptor in (1, 2):
        return descriptor
    import fcntl

    os.stat(path)  # which names the path in its error, if nothing is open there
    flags = fcntl.fcntl(descriptor, fcntl.F_GETFL)
    # A caller who means to read the file back expects to find its own position unmoved.
    is_read_back = flags & os.O_ACCMODE != os.O_WRONLY and not flags & os.O_APPEND and os.path.isfile(path)
    return None if is_read_back else descriptor


@contextmanager
def _rewriting(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """Yields a scratch file that is copied into the existing file, which keeps its identity, owner and links."""
    folder = os.path.dirname(os.path.realpath(path))
    try:
        with tempfile.TemporaryFile(dir=folder if os.access(folder, os.W_OK) else None) as scratch:
            yield cast(BinaryIO, scratch)
            try:
                _copy_over(scratch, path)
            except KeyboardInterrupt:
                _copy_over(scratch, path)  # half of each would be worse than either
                raise
    except OSError as error:
        error.filename = error.filename or os.fspath(path)
        raise


def _copy_over(scratch: IO[bytes], path: str | os.PathLike[str]) -> None:
    size = scratch.seek(0, os.SEEK_END)
    with open(os.open(path, os.O_WRONLY | os.O_CREAT, 0o666), "wb") as target:
        old_size = os.fstat(target.fileno()).st_size
        # What makes the file grow goes first, so that a full disk is met while the old content is whole.
        if size > old_size:
            try:
                with open(path, "ab") as end:
                    scratch.seek(old_size)
                    shutil.copyfileobj(scratch, end)
            except OSError:
                target.truncate(old_size)
                raise
        scratch.seek(0)
        while (n_left := min(size, old_size) - scratch.tell()) > 0:
            target.write(scratch.read(min(n_left, 1 << 20)))
        target.truncate(size)
