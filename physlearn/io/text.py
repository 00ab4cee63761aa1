"""The one place where the bytes of a file become text."""

import bz2
import codecs
import gzip
import io
import lzma
import re
import zlib
from pathlib import Path
from types import ModuleType

from physlearn.checks.limits import DEFAULTS, how_to_raise, limit
from physlearn.errors import InputError
from physlearn.io.messages import fault, option

MAX_BYTES = DEFAULTS["bytes"]

_COMPRESSIONS = {rb"\x1f\x8b": gzip, rb"BZh[1-9](1AY&SY|\x17rE8P)": bz2, rb"\xfd7zXZ\0": lzma}

# UTF-32 comes first, since its little-endian mark starts with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_WESTERN = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}
_PICKLE = "a pickle, which could run code and is never loaded. Save the arrays with numpy.savez"
_BINARY = {
    b"\x93NUMPY": "a single array. Use numpy.savez(path, positions=..., bonds=...)",
    b"PK\x03\x04": "a zip archive, not text. Unpack it, or give an .xlsx or CSV file as it is",
    b"\xd0\xcf\x11\xe0": "an old or encrypted workbook. Save it as plain .xlsx, or as CSV",
    b"\x89HDF": "an HDF5 file. Save its arrays with numpy.savez",
    **{bytes([0x80, protocol]): _PICKLE for protocol in range(2, 6)},
}


def read_bytes(path: Path, max_bytes: int | None = None) -> bytes:
    """The contents of a file, expanded if gzip, bzip2 or xz has compressed them.

    `max_bytes` is for a caller that has that option. For others, the limit on bytes holds.
    """
    data = path.read_bytes()
    for start, compression in _COMPRESSIONS.items():
        if re.match(start, data):
            return _expand(path, data, compression, max_bytes)
    return data


def read_lines(path: Path, max_bytes: int | None = None) -> list[str]:
    """The lines of a text file, whatever its encoding, line ends and compression."""
    data = read_bytes(path, max_bytes)
    text = _decode(path, data).replace("\ufeff", "").rstrip("\x1a")
    if "\0" in text:
        raise fault(
            path,
            text.count("\n", 0, text.index("\0")) + 1,
            "This is binary data, or text that was not written to its end. "
            "Give an .npz, LAMMPS data, table or JSON file.",
        )
    if not text.strip():
        raise fault(path, None, "The file is empty. Check that it was written to its end.")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n").split("\n")


def too_large(path: Path, max_bytes: int | None) -> InputError:
    most = limit("bytes") if max_bytes is None else max_bytes
    remedy = how_to_raise("bytes") if max_bytes is None else f"raise {option('max_bytes')}"
    return fault(
        path, None, f"It expands past the limit of {most:,} bytes. If you trust it, {remedy}."
    )


def _expand(path: Path, data: bytes, compression: ModuleType, max_bytes: int | None) -> bytes:
    most = limit("bytes") if max_bytes is None else max_bytes
    # The trailer of gzip states the size, but only modulo 4 GiB, and it may lie.
    stated = int.from_bytes(data[-4:], "little") if compression is gzip else 0
    if most < stated < 1100 * len(data):  # Deflate cannot expand further than 1,032 times.
        raise too_large(path, max_bytes)
    expanded = bytearray()
    try:
        with compression.open(io.BytesIO(data)) as file:
            while chunk := file.read(2**22):
                expanded += chunk
                if len(expanded) > most:
                    raise too_large(path, max_bytes)
    except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
        raise fault(path, None, f"It is truncated or damaged ({error}). Copy it again.") from None
    return bytes(expanded)


def _decode(path: Path, data: bytes) -> str:
    for start, kind in _BINARY.items():
        if data.startswith(start):
            raise fault(path, None, f"This is {kind}.")
    encoding = _wide_encoding(data)
    try:
        return data.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        if encoding:
            raise fault(
                path, None, f"Its {encoding} text is truncated or damaged. Copy it again."
            ) from None
        # Code pages agree on digits and separators, so a wrong guess can only garble words.
        # The rest may still be UTF-8, as when one character was pasted in from elsewhere.
        return data.decode("utf-8", errors="surrogateescape").translate(_WESTERN)


def is_code_page(data: bytes) -> bool:
    """Whether text is not in Unicode, so that its letters beyond ASCII can only be guessed."""
    return not _wide_encoding(data) and data.decode("utf-8", errors="ignore").encode() != data


def _wide_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows as a zero beside each ASCII character.
    head = data[:4096]
    even, odd = (head[start::2].count(0) > len(head) / 4 for start in (0, 1))
    return None if even == odd else "utf-16-be" if even else "utf-16-le"
