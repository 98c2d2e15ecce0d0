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

from zarr.core.sync import sync
from zarr.storage import LocalStore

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
        self._objects: Bucket | _Folder | _Zip
        if self.path:
            self._objects = _Zip(self.name, self.path) if self.packed else _Folder(self.path)
        else:
            self._objects = Bucket(self.name)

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


class _Folder:
    """Zarr's event loop costs far more than a file, so chunks avoid it."""

    def __init__(self, path: Path) -> None:
        self._path, self._store = path, LocalStore(path)
        self._store._is_open = True  # opening would create the folder, even to read from it

    def get(self, key: str) -> bytes | None:
        with suppress(FileNotFoundError, IsADirectoryError, NotADirectoryError):
            return (self._path / key).read_bytes()
        return None

    def put(self, key: str, content: bytes) -> None:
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


class _Zip:
    """The cube may lie within outer folders, as when a file manager has zipped it."""

    def __init__(self, name: str, path: Path) -> None:
        try:
            self._archive = zipfile.ZipFile(path)
        except (zipfile.BadZipFile, OSError):
            remedy = "give the cube's folder or its zip file"
            if name.lower().endswith(".zip"):
                remedy = "if it is a zip file, it is cut short or damaged, so fetch it again"
            raise InputError(f"{name} is a file, not a cube; {remedy}") from None
        files = (member for member in self._archive.infolist() if not member.is_dir())
        members = {member.filename.replace("\\", "/"): member for member in files}
        groups = (key.removesuffix("zarr.json") for key in members if key.endswith("/zarr.json"))
        roots = sorted(group for group in groups if f"{group}runs/zarr.json" in members)
        if "zarr.json" in members or not roots:
            roots = [""]
        if len(roots) > 1:
            raise InputError(f"{name} holds several cubes ({', '.join(roots)}); unzip it first")
        self._members = {
            key.removeprefix(roots[0]): member
            for key, member in members.items()
            if key.startswith(roots[0])
        }

    def get(self, key: str) -> bytes | None:
        """A member that fails the archive's own check reads as empty, which is a damaged chunk."""
        try:
            return self._archive.read(self._members[key]) if key in self._members else None
        except (zipfile.BadZipFile, zlib.error):
            return b""

    def put(self, key: str, content: bytes = b"") -> None:
        raise PermissionError("a zip file is only read")

    put_if_absent = delete = put

    def keys(self) -> Iterator[str]:
        return iter(self._members)
