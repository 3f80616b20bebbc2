"""The one place where files become text, however they were packed and encoded."""

import bz2
import codecs
import lzma
import os
import re
import zlib
from collections.abc import Callable
from difflib import get_close_matches
from itertools import islice
from pathlib import Path
from typing import Any

from raydist.errors import InputError

MAX_BYTES = 64 * 2**20

_PIECE_BYTES = 2**14
_SAMPLE_BYTES = 2**16
_ARCHIVES: dict[str, tuple[bytes, Callable[[], Any]]] = {
    "gzip": (rb"\x1f\x8b", lambda: zlib.decompressobj(wbits=31)),
    "xz": (rb"\xfd7zXZ\x00", lambda: lzma.LZMADecompressor(memlimit=2**28)),  # xz -9 needs 65 MiB
    "bzip2": (rb"BZh[1-9](?:1AY&SY|\x17rE8P\x90)", bz2.BZ2Decompressor),
}
_OTHER_FORMATS = {
    b"PK\x03\x04": "a zip archive or an Office document",
    b"\xd0\xcf\x11\xe0": "an Office document",
    b"\x28\xb5\x2f\xfd": "a zstd archive",
    b"%PDF-": "a PDF document",
    b"{\\rtf": "a rich-text document",
}
_MARKS = {  # UTF-32 first: its little-endian mark begins with that of UTF-16
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
    codecs.BOM_UTF8: "utf-8",
}
# None of these can absorb a digit, a comma or a line end, so a wrong guess leaves the numbers as they are.
_CODE_PAGES = [
    *["cp1250", "cp1251", "cp1252", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257"],
    *["cp850", "cp866", "koi8_r", "mac_roman", "cp932", "euc_jp", "gbk", "big5", "cp949"],
]
# For each byte that is not UTF-8, its Windows-1252 character; the five that have none stay as in Latin-1.
_WESTERN = {0xDC00 + byte: bytes([byte]).decode("cp1252", errors="ignore") or chr(byte) for byte in range(128, 256)}
# What a Central European word shows in a Western code page, and the other way round.
_OUT_OF_PLACE = re.compile(
    r"[£¥¹³¼¾¿¯](?=[^\W\d])|(?<=[^\W\d]{2})[£¥¹³¼¾¿¯]|(?<=[a-zó])[ŸŒ]|ñ(?=[b-df-hj-np-tv-z])|[\u02c7-\u02dd]"
)
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x1a\x1c-\x1f]")


def read_text(path: str | os.PathLike[str], limit: int = MAX_BYTES) -> str:
    """The text of a file, with lines that end in LF."""
    return decode(read_bytes(path, limit), str(path))


def read_decoded(path: str | os.PathLike[str], encoding: str | None) -> tuple[str, str | None]:
    """The text in the user's encoding, if there is one; and the encoding that was guessed, if any was."""
    return _decode(read_bytes(path), str(path), encoding)


def read_bytes(path: str | os.PathLike[str], limit: int = MAX_BYTES) -> bytes:
    """The content of a file, unpacked if it is gzip, xz or bzip2. `limit` holds before and after that."""
    data = read_stored(Path(path), limit)
    for kind, (magic, new_decompressor) in _ARCHIVES.items():
        if re.match(magic, data):
            try:
                data = _unpack(data, new_decompressor, limit)
            except (EOFError, OSError, lzma.LZMAError, zlib.error) as error:
                raise InputError(
                    f"{path}: This {kind} file is cut short or damaged ({error}). Copy or pack it again."
                ) from None
            if len(data) > limit:
                raise _too_large(path, "unpacks to", limit)
            break
    return data


def decode(data: bytes, name: str) -> str:
    """Bytes in any usual encoding as text, with lines that end in LF. `name` is for messages."""
    return _decode(data, name, None)[0]


def _decode(data: bytes, name: str, encoding: str | None) -> tuple[str, str | None]:
    for magic, description in _OTHER_FORMATS.items():
        if data.startswith(magic):
            raise InputError(f"{name}: This is {description}. Unpack it, or save it as plain text or CSV.")
    text = _decode_marked(data, name) or _decode_named(data, name, encoding) or _decode_wide(data)
    guess = None
    if not text:
        text, guess = _decode_narrow(data)
    text = text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")
    body, ctrl_z, rest = text.partition("\x1a")
    if ctrl_z and not rest.strip("\x1a\n "):
        text = body
    if control := _CONTROL.search(text):
        line = text.count("\n", 0, control.start()) + 1
        raise InputError(
            f"{name}: This is binary data and not text (line {line} holds the control character "
            f"{control.group()!r}). Check the path, or save the file as UTF-8 text."
        )
    return text, guess


def read_stored(path: Path, limit: int) -> bytes:
    """The bytes of a file as they are."""
    try:
        if path.is_dir():
            raise InputError(f"{path}: This is a folder. Name a file in it.")
        if path.stat().st_size > limit:
            raise _too_large(path, "holds", limit)
        data = bytearray()
        with path.open("rb") as file:  # a pipe or a device does not tell its size
            while len(data) <= limit and (piece := file.read(2**20)):
                data += piece
    except (FileNotFoundError, NotADirectoryError):
        raise InputError(f"{path}: There is no such file. {_near_name(path)}") from None
    except PermissionError:
        raise InputError(f"{path}: You may not read this file. Change its permissions.") from None
    except InputError:
        raise
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: The file cannot be read ({error}). Check the path.") from None
    if len(data) > limit:
        raise _too_large(path, "holds", limit)
    return bytes(data)


def _near_name(path: Path) -> str:
    folder = path.absolute().parent
    try:
        names = {entry.name.lower(): entry.name for entry in islice(folder.iterdir(), 10_000)}
    except OSError:
        return f"Check the folder {folder}, which is missing or closed to you."
    if closest := get_close_matches(path.name.lower(), names, n=1):
        return f"Did you mean {names[closest[0]]!r}?"
    return f"Check the name; it was looked for in {folder}."


def _too_large(path: str | os.PathLike[str], verb: str, limit: int) -> InputError:
    size = f"{limit // 2**20} MiB" if limit % 2**20 == 0 else f"{limit:,} bytes"
    return InputError(f"{path}: The file {verb} more than the limit of {size}. Is it the right file?")


def _unpack(data: bytes, new_decompressor: Callable[[], Any], limit: int) -> bytes:
    """Stops one byte past the limit. lzma.open and bz2.open would drop a damaged second stream unsaid."""
    unpacked = bytearray()
    decompressor = new_decompressor()
    for start in range(0, len(data), _PIECE_BYTES):
        piece = data[start : start + _PIECE_BYTES]
        while piece:
            if decompressor.eof:
                piece = piece.lstrip(b"\0")  # padding between streams
                if not piece:
                    break
                decompressor = new_decompressor()
            unpacked += decompressor.decompress(piece, limit + 1 - len(unpacked))
            if len(unpacked) > limit:
                return bytes(unpacked)
            piece = decompressor.unused_data
    if not decompressor.eof:
        raise EOFError("its end is missing")
    return bytes(unpacked)


def _decode_marked(data: bytes, name: str) -> str | None:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            try:
                return data.decode(encoding)
            except UnicodeDecodeError as error:
                if data[error.start :] == b"\x1a":  # DOS tools append one byte, whatever the encoding
                    return data[:-1].decode(encoding)
                line = data[: error.start].decode(encoding).count("\n") + 1
                raise InputError(
                    f"{name}, line {line}: The file is marked as {encoding.upper()}, but here it is "
                    "cut short or in another encoding. Save it again as UTF-8."
                ) from None
    return None


def _decode_wide(data: bytes) -> str | None:
    """UTF-16 or UTF-32 without a mark: the reading that is richest in ASCII, as all our formats are."""
    sample = data[:_SAMPLE_BYTES]
    if b"\0" not in sample:
        return None

    def ascii_share(encoding: str) -> float:
        text = sample.decode(encoding, errors="replace")
        return 0 if "\0" in text else len(text.encode("ascii", errors="ignore")) / len(text)

    encoding = max(["utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be"], key=ascii_share)
    return _decoded(data, encoding) if ascii_share(encoding) > 0.25 else None


def _decode_named(data: bytes, name: str, encoding: str | None) -> str | None:
    try:
        return data.decode(encoding) if encoding is not None else None
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InputError(f"{name}, line {line}: This is not {encoding}. Give the right encoding, or none.") from None
    except (LookupError, ValueError):
        raise InputError(f'{name}: The encoding {encoding!r} is unknown. Name one such as "cp1250".') from None


def _decode_narrow(data: bytes) -> tuple[str, str | None]:
    """And the encoding, if it is a guess."""
    declared = re.match(rb"""<\?xml[^>]{0,100}encoding=["']([\w-]+)""", data)
    for encoding in ("utf-8", declared[1].decode() if declared else "utf-8"):
        if (text := _decoded(data, encoding)) is not None:
            return text, None
    code_page = "latin-1" if b"\0" in data else _guess_code_page(data)
    if code_page == "cp1252":
        # Byte by byte, so that a name stays the same name in a file to which two editors have added.
        return data.decode("utf-8", errors="surrogateescape").translate(_WESTERN), code_page
    text = _decoded(data, code_page)
    return (text, code_page) if text else (data.decode("latin-1"), "latin-1")  # which keeps different names different


def _guess_code_page(data: bytes) -> str:
    """Western text has its accents a few at a time, and on so little evidence a detector guesses badly."""
    lines = (match.group() for match in re.finditer(rb"[^\r\n]+", data))
    legacy_lines = (line for line in lines if _decoded(line, "utf-8") is None)
    sample = b"\n".join(islice(legacy_lines, 200))
    readings = {page: _decoded(sample, page) for page in ("cp1252", "cp1250")}
    latin = {page: text for page, text in readings.items() if text and not re.search(r"[^\x00-\x7f\xa0]{4}", text)}
    if latin:
        has_utf8 = re.search(rb"\xc3[\x80-\xbf]", sample)
        return "cp1252" if has_utf8 else min(latin, key=lambda page: len(_OUT_OF_PLACE.findall(latin[page])))
    from charset_normalizer import from_bytes  # slow to import, and seldom needed

    best = from_bytes(sample, cp_isolation=_CODE_PAGES, preemptive_behaviour=False).best()
    return best.encoding if best else "cp1252"


def _decoded(data: bytes, encoding: str) -> str | None:
    try:
        return data.decode(encoding)
    except (UnicodeError, LookupError):
        return None
