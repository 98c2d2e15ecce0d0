"""Whole objects by key, in a folder, a zip file or an S3 bucket. Every write is atomic."""

import itertools
import os
import uuid
import zipfile
import zlib
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, TypeVar

from zarr.abc.store import Store
from zarr.core.buffer import default_buffer_prototype
from zarr.core.sync import sync
from zarr.storage import LocalStore, ZipStore

from sps_workflow.cube.bucket import Bucket, cause
from sps_workflow.errors import ExecutionError, InputError

T = TypeVar("T")
R = TypeVar("R")
Location = str | os.PathLike[str]

#: Holds what is not Zarr data. Zarr never lists the inside of an array, so it goes unnoticed there.
SIDE = "runs/status/side/"

_REQUESTS_AT_ONCE = 48


class Storage:
    def __init__(self, location: Location) -> None:
        self.name = os.fspath(location)  #: as the user wrote it
        self.path = None if "://" in self.name else Path(self.name).expanduser().absolute()
        self.url = str(self.path or self.name.rstrip("/"))  #: the same from every folder
        self.packed = self.path is not None and os.path.isfile(self.path)  # noqa: PTH113
        self._objects = (
            _Files(self.name, self.path, self.packed) if self.path else Bucket(self.name)
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return Storage, (self.url,)

    def get(self, key: str) -> bytes | None:
        with self._explained("read"):
            return self._objects.get(key)

    def put(self, key: str, content: bytes) -> None:
        with self._explained("write to"):
            self._objects.put(key, content)

    def put_if_absent(self, key: str, content: bytes) -> None:
        with self._explained("write to"):
            self._objects.put_if_absent(key, content)

    def delete(self, key: str) -> None:
        with self._explained("write to"):
            self._objects.delete(key)

    def keys(self, most: int | None = None) -> list[str]:
        with self._explained("list"):
            return list(itertools.islice(self._objects.keys(), most))

    def tags(self) -> dict[str, str | None]:
        """For each key of a bucket, a tag that changes with the object's contents."""
        with self._explained("list"):
            return dict(self._objects.tags()) if isinstance(self._objects, Bucket) else {}

    def map(self, request: Callable[[T], R], items: Iterable[T]) -> Iterator[R]:
        """In order. A bucket is slow to answer, but answers many requests at once."""
        if self.path:
            yield from map(request, items)
            return
        waiting: deque[Future[R]] = deque()
        with ThreadPoolExecutor(_REQUESTS_AT_ONCE) as pool:
            for item in items:
                waiting.append(pool.submit(request, item))
                if len(waiting) > _REQUESTS_AT_ONCE:
                    yield waiting.popleft().result()
            yield from (future.result() for future in waiting)

    @contextmanager
    def _explained(self, verb: str) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            why = getattr(error, "strerror", None) or cause(error)
            raise ExecutionError(f"cannot {verb} {self.name}: {why}") from None


class _Files:
    """A folder or a zip file. Zarr's event loop costs far more than a file, so chunks avoid it."""

    def __init__(self, name: str, path: Path, packed: bool) -> None:
        self._path, self._store = path, _zip(name, path) if packed else LocalStore(path)
        self._store._is_open = True  # opening would create the folder, even to read from it

    def get(self, key: str) -> bytes | None:
        if isinstance(self._store, LocalStore):
            with suppress(FileNotFoundError, IsADirectoryError, NotADirectoryError):
                return (self._path / key).read_bytes()
            return None
        found = sync(self._store.get(key, default_buffer_prototype()))
        return None if found is None else found.to_bytes()

    def put(self, key: str, content: bytes) -> None:
        if not isinstance(self._store, LocalStore):
            raise PermissionError("a zip file is only read")
        path = self._path / key
        partial = path.with_suffix(f".{uuid.uuid4().hex}.partial")  # as Zarr names its own
        try:
            try:
                partial.write_bytes(content)
            except FileNotFoundError:
                path.parent.mkdir(parents=True, exist_ok=True)
                partial.write_bytes(content)
            partial.replace(path)
        except BaseException:
            with suppress(OSError):
                partial.unlink()
            raise

    def put_if_absent(self, key: str, content: bytes) -> None:
        """Not atomic, since that would need hard links, which some file systems lack."""
        (self._path / key).parent.mkdir(parents=True, exist_ok=True)
        with suppress(FileExistsError), (self._path / key).open("xb") as file:
            file.write(content)

    def delete(self, key: str) -> None:
        sync(self._store.delete(key))

    def keys(self) -> Iterator[str]:
        async def following() -> str | None:
            return await anext(listing, None)

        listing = self._store.list()
        while (key := sync(following())) is not None:
            yield key


class _Zip(ZipStore):
    """A member that fails the archive's own check reads as empty, which is a damaged chunk."""

    async def get(self, key: str, prototype: Any, byte_range: Any = None) -> Any:
        try:
            return await super().get(key, prototype, byte_range)
        except (zipfile.BadZipFile, zlib.error):
            return prototype.buffer.from_bytes(b"")


def _zip(name: str, path: Path) -> Store:
    if not zipfile.is_zipfile(path):
        raise InputError(f"{name} is a file, not a cube; give the cube's folder or its zip file")
    return sync(_Zip.open(path, mode="r"))
