"""Let each batch of runs have the memory that the one before it freed."""

import ctypes
import functools
import platform

_TRIM_THRESHOLD, _MMAP_THRESHOLD = -1, -3  # options of glibc's `mallopt`
_LARGEST_KEPT = 32 * 2**20  # bytes; glibc's own rule ends there, once it has seen such an array


@functools.cache
def keep_freed_memory() -> None:
    """Otherwise glibc may hand it back each time, and faulting it in again doubles a run's cost."""
    if platform.libc_ver()[0] == "glibc":
        library = ctypes.CDLL(None)
        library.mallopt(_MMAP_THRESHOLD, _LARGEST_KEPT)
        library.mallopt(_TRIM_THRESHOLD, 2 * _LARGEST_KEPT)
