"""The one place where a user's file becomes text."""

import codecs
from pathlib import Path

from gridmend.errors import InputError

MAX_MEGABYTES = 200

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # before UTF-16, whose mark it begins with
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


def read_text(path: Path, max_megabytes: int = MAX_MEGABYTES) -> str:
    """Read UTF-8, whatever a byte-order mark declares, or else Windows-1252; lines end in \\n."""
    try:
        with path.open("rb") as file:
            data = file.read(max_megabytes * 1_000_000 + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    if len(data) > max_megabytes * 1_000_000:
        raise InputError(f"{path}: is larger than {max_megabytes} MB, the most that is read")
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError(f"{path}: is a workbook or an archive, not text; save a table as CSV")
    declared = [encoding for mark, encoding in _MARKS if data.startswith(mark)]
    for encoding in declared[:1] or _likely_encodings(data):
        try:
            text = data.decode(encoding)
        except UnicodeDecodeError:
            continue
        if "\0" not in text:
            return text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a").lstrip("\ufeff")
    raise InputError(f"{path}: is not text in a known encoding; save it as UTF-8")


def _likely_encodings(data: bytes) -> list[str]:
    """UTF-16 without a mark shows itself by the zero in every Latin letter."""
    for encoding, high_bytes in (("utf-16-le", data[1:200:2]), ("utf-16-be", data[0:200:2])):
        if high_bytes.count(0) > len(high_bytes) / 2:
            return [encoding]
    return ["utf-8", "cp1252"]


def locate(folder: Path, name: str, is_folder: bool = False) -> Path | None:
    """Find a file as Windows would: with either kind of slash, in any letter case."""
    path = folder
    for part in Path(name.replace("\\", "/")).parts:
        try:
            if (path / part).exists():
                path /= part
                continue
            alike = [entry for entry in path.iterdir() if entry.name.lower() == part.lower()]
        except (OSError, ValueError):
            return None
        if len(alike) != 1:
            return None
        path = alike[0]
    return path if (path.is_dir() if is_folder else path.is_file()) else None
