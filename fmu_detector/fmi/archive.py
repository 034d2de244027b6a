"""Zip archives: written the same every time, and unpacked only within limits."""

import zipfile
import zlib
from collections.abc import Callable, Mapping
from pathlib import Path, PurePosixPath

from ..errors import InputError
from ..files import PathLike, read_head, replacing

LARGEST_UNPACKED = 2 * 2**30
MOST_ENTRIES = 100_000


def write_archive(path: PathLike, files: Mapping[str, bytes]) -> None:
    with replacing(path) as partial, zipfile.ZipFile(partial, "w") as archive:
        for name in sorted(files):
            entry = zipfile.ZipInfo(name, (2020, 1, 1, 0, 0, 0))
            entry.create_system = 3
            entry.external_attr = 0o100644 << 16
            stored = name.endswith(".fmu")
            archive.writestr(
                entry, files[name], zipfile.ZIP_STORED if stored else zipfile.ZIP_DEFLATED
            )


def unpack(path: Path, folder: Path, wanted: Callable[[str], bool] = bool) -> Path:
    """Unpack an FMU or SSP, or only the names that are ``wanted``.

    Links come out as plain files, so nothing can point outside.
    """
    read_head(path, 0)
    try:
        with zipfile.ZipFile(path) as archive:
            entries = archive.infolist()
            # zipfile never yields more than an entry's stated size, so the sum is a true bound.
            if len(entries) > MOST_ENTRIES or sum(e.file_size for e in entries) > LARGEST_UNPACKED:
                raise InputError(path, "unpacks to more than 2 GiB or 100,000 files, the limits")
            for entry in entries:
                entry.filename = entry.filename.replace("\\", "/")
                name = PurePosixPath(entry.filename)
                if name.is_absolute() or ".." in name.parts or ":" in entry.filename:
                    raise InputError(
                        path, f"its entry {entry.filename!r} escapes its folder; do not trust it"
                    )
            archive.extractall(folder, [e for e in entries if wanted(e.filename)])
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, NotImplementedError) as error:
        raise InputError(path, f"is not a sound zip archive ({error}); export it again") from None
    except OSError as error:
        raise InputError(path, f"cannot be unpacked to {folder} ({error.strerror})") from None
    return folder
