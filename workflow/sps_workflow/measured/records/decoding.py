"""Bytes to text, whichever encoding and line ends the writer used."""

import codecs
import re
from collections.abc import Collection

from sps_workflow.errors import InputError
from sps_workflow.measured.records.columns import fold

# UTF-32 comes first because its little-endian mark starts with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
    codecs.BOM_UTF8: "utf-8",
}
# Which of every four bytes are zero when the text is mostly ASCII.
_ZERO_PATTERNS = {
    (False, True, True, True): "utf-32-le",
    (True, True, True, False): "utf-32-be",
    (False, True, False, True): "utf-16-le",
    (True, False, True, False): "utf-16-be",
}
_CODE_PAGES = [
    *("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257"),
    *("cp932", "gb18030", "cp949", "cp950", "cp874"),
    *("mac_roman", "cp850", "cp852", "cp866", "iso8859_2", "koi8_r"),
]
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x19\x1c-\x1e]")
_SAMPLE = 65_536


def decode_text(raw: bytes, name: str, encoding: str | None = None) -> str:
    """The text in `raw`, without a byte-order mark and with every line end as a newline."""
    return decode_expecting(raw, name, encoding, ())


def decode_expecting(raw: bytes, name: str, encoding: str | None, words: Collection[str]) -> str:
    """As `decode_text`, preferring a code page in which the folded `words` occur."""
    declared = encoding if encoding is not None else _marked_encoding(raw)
    text = _decode_unmarked(raw, words) if declared is None else _decode_as(raw, name, declared)
    # DOS programs end a file with Ctrl-Z, and loggers pad theirs with zeros.
    text = text.lstrip("\ufeff").rstrip("\x1a\0")
    if "\0" in text or _CONTROL.search(text, 0, _SAMPLE):
        raise InputError(
            f"{name}: holds binary data, not text; "
            "check that it is the right file, or save it again as UTF-8 text"
        )
    # Python's csv module writes CR CR LF on Windows unless it is told not to.
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def needs_a_guess(raw: bytes) -> bool:
    """Whether `raw` is in a legacy code page, which nothing in it names."""
    return _marked_encoding(raw) is None and raw.decode("utf-8", "ignore").encode() != raw


def _marked_encoding(raw: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if raw.startswith(mark):
            return encoding
    lanes = [raw[offset:1024:4] for offset in range(4)]
    first, second, third, fourth = (2 * lane.count(0) > len(lane) for lane in lanes)
    return _ZERO_PATTERNS.get((first, second, third, fourth))


def _decode_as(raw: bytes, name: str, encoding: str) -> str:
    try:
        return raw.decode(encoding)
    except UnicodeDecodeError as error:
        raise InputError(
            f"{name}: byte {error.start + 1} is not valid {encoding} text; "
            "save the file again as UTF-8, or name its encoding with --encoding"
        ) from None
    except (LookupError, ValueError):
        raise InputError(
            f"{name}: --encoding {encoding!r} is not a text encoding; "
            "use one such as utf-8, utf-16 or cp1252"
        ) from None


def _decode_unmarked(raw: bytes, words: Collection[str]) -> str:
    try:
        return raw.decode("utf-8")
    except UnicodeDecodeError:
        # Digits are the same in every code page, so a wrong guess cannot change a value.
        return raw.decode(_code_page(raw, words), errors="replace")


def _code_page(raw: bytes, words: Collection[str]) -> str:
    sample = b"\n".join(line for line in raw[:_SAMPLE].splitlines() if not line.isascii())
    telling = [word for word in words if not word.isascii()]
    if telling:
        for page in _CODE_PAGES:
            text = fold(sample.decode(page, errors="replace"))
            if all(word in text for word in telling):
                return page
    # A few lone accents are too little for statistics, which then prefer exotic code pages.
    if not re.search(rb"[\x80-\xff]{3}", sample):
        return "cp1252"
    from charset_normalizer import from_bytes

    best = from_bytes(sample, cp_isolation=_CODE_PAGES).best()
    return best.encoding if best else "cp1252"
