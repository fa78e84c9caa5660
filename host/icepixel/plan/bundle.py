"""An installation file with all that it refers to, on its way to another folder or computer."""

import filecmp
import hashlib
import os
import re
import shutil
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path, PurePosixPath, PureWindowsPath
from typing import IO, NamedTuple

from icepixel_common.sandbox import cure
from icepixel_common.userfile import TomlFile, beside

from ..errors import Error
from .draft import lasting_name
from .references import Reference, is_within, references, with_paths
from .saving import give_to_owner_of, make_folder

_ARCHIVED_NAME = "site.toml"
_MAX_ENTRIES = 100_000
#: Of files that are not whole yet.
PART_PREFIX = ".upload-"
#: Whatever comes from outside leaves this much of the disk free.
RESERVE_BYTES = 256 * 2**20


class Bundle(NamedTuple):
    #: Its paths are relative, and lead to `files`.
    text: str
    #: By that path, where each is now. A folder stands for the files in it.
    files: dict[str, Path]
    #: What WLED's clients have set, if there is such a file.
    light_file: Path | None


def light_file_of(site: Path) -> Path:
    return site.with_suffix(".wled.json")


def gather(site: Path, text: str, stays: Callable[[Reference], bool] = lambda reference: False) -> Bundle:
    """The paths of references for which `stays` holds are left as they are."""
    moving = [reference for reference in references(TomlFile(site, text).data) if not stays(reference)]
    folder = site.absolute().parent
    sources = {reference: Path(os.path.abspath(beside(site, reference.written))) for reference in moving}
    names = {source: source.relative_to(folder).as_posix() for source in sources.values() if folder in source.parents}
    for source in sources.values():
        name = source.name or "files"
        while source not in names and name in names.values():
            name = f"other-{name}"
        names.setdefault(source, name)
    light = light_file_of(site)
    text = with_paths(text, {reference: names[source] for reference, source in sources.items()})
    return Bundle(text, {name: source for source, name in names.items()}, light if light.is_file() else None)


def put_files(bundle: Bundle, site: Path) -> str:
    """Copy the files to beside `site`, and return the text that it should get. Nothing that is there is lost."""
    folder, paths = site.absolute().parent, {}
    for reference in references(TomlFile(site, bundle.text).data):
        if (source := bundle.files.get(reference.written)) is None:
            continue
        target = folder / reference.written
        if reference.is_folder:
            for member in members(source):
                _put_show(member, target / member.name)
        elif target in (site.absolute(), light_file_of(site.absolute())) or _differs(source, target):
            paths[reference] = keep_file(source, source.name, site)
        else:
            copy_unless_there(source, target)
    if bundle.light_file is not None:
        copy_unless_there(bundle.light_file, light_file_of(site))
    return with_paths(bundle.text, paths)


def _put_show(source: Path, target: Path) -> None:
    """Players ask for a show by its name, so it is a different one of that name that has to make way."""
    if _differs(source, target):
        names = (target.with_stem(f"{target.stem} (before{f' {n}' if n > 1 else ''})") for n in count(1))
        target.rename(next(name for name in names if not name.exists()))
    copy_unless_there(source, target)


def keep_file(source: Path, name: str, site: Path) -> str:
    """Copy a file into the folder site-files, and return its path as the installation file would have it."""
    with source.open("rb") as file:
        digest = hashlib.file_digest(file, "sha256").hexdigest()
    stem, suffix = os.path.splitext(name)
    suffix = suffix.lower() if re.fullmatch(r"\.\w{1,7}", suffix, re.ASCII) else ""
    written = f"{site.stem}-files/{lasting_name(stem, suffix, digest)}"
    copy_unless_there(source, site.parent / written)
    return written


def copy_unless_there(source: Path, target: Path) -> None:
    if os.path.lexists(target) or not source.is_file():
        return
    make_folder(target.parent)
    part = target.with_name(f"{PART_PREFIX}copy")
    try:
        check_room(target.parent, source.stat().st_size)
        shutil.copyfile(source, part)
        with part.open("rb+") as file:
            os.fsync(file.fileno())
        give_to_owner_of(target.parent, part)
        part.replace(target)
    except OSError as error:
        advice = cure(target, error, "Check the folder's rights.")
        raise Error(f"Cannot copy {source} to {target}: {error.strerror}. {advice}") from error
    finally:
        with suppress(OSError):
            part.unlink()


class NoRoom(Error):
    """The disk is too full."""


def check_room(folder: Path, size: int) -> None:
    if shutil.disk_usage(folder).free - size < RESERVE_BYTES:
        raise NoRoom(f"This would leave less than {RESERVE_BYTES >> 20} MiB of the disk free. Delete old sequences.")


def write_archive(bundle: Bundle, file: IO[bytes], *, with_folders: bool) -> None:
    """A ZIP file, which is also a folder that `icepixel serve` can run once it is unpacked."""
    files = {name: source for name, source in bundle.files.items() if source.is_file()}
    for name, source in bundle.files.items() if with_folders else ():
        files |= {f"{name}/{member.name}": member for member in members(source)}
    if bundle.light_file is not None:
        files[light_file_of(Path(_ARCHIVED_NAME)).name] = bundle.light_file
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1, strict_timestamps=False) as archive:
        archive.writestr(_ARCHIVED_NAME, bundle.text)
        for name, source in files.items():
            archive.write(source, name, zipfile.ZIP_STORED if name.lower().endswith(".fseq") else None)


def read_archive(file: Path, scratch: Path) -> Bundle:
    """Unpack what `write_archive` wrote. Its paths must not lead out of it."""
    with _unpacking(), zipfile.ZipFile(file) as archive:
        entries = [entry for entry in archive.infolist() if not entry.is_dir()]
        if _ARCHIVED_NAME not in archive.namelist() or len(entries) > _MAX_ENTRIES:
            raise zipfile.BadZipFile(f"it has no {_ARCHIVED_NAME}")
        if not all(_is_plain(entry.filename) for entry in entries):
            raise zipfile.BadZipFile("its paths lead out of its folder")
        check_room(scratch, 2 * sum(entry.file_size for entry in entries))
        archive.extractall(scratch, entries)
    text = (site := TomlFile(scratch / _ARCHIVED_NAME)).text
    return gather(site.path, text, stays=lambda reference: not is_within(site.path, reference.written))


@contextmanager
def _unpacking() -> Iterator[None]:
    try:
        yield
    except (zipfile.BadZipFile, zlib.error, OSError, EOFError, NotImplementedError, RuntimeError, ValueError) as error:
        raise Error(f"This is no setup that was downloaded from an icepixel page: {error}.") from error


def _is_plain(name: str) -> bool:
    return not (PureWindowsPath(name).anchor or ".." in PurePosixPath(name.replace("\\", "/")).parts)


def members(folder: Path) -> list[Path]:
    return sorted(path for path in folder.glob("*") if path.is_file() and not path.name.startswith(PART_PREFIX))


def _differs(source: Path, target: Path) -> bool:
    return (
        target.exists() and source.is_file() and not (target.is_file() and filecmp.cmp(source, target, shallow=False))
    )
