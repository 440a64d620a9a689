"""Opens the files of a CSV folder, on disk or in a zip archive, and splits them into cells."""

import json
import re
import zipfile
import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import cached_property, partial
from itertools import islice
from pathlib import Path, PurePosixPath
from typing import IO

import pypsa

from pypsa_srpm.errors import InputError
from pypsa_srpm.io.decoding import SAVE_AS_UTF_8, is_unicode, normalise, possible_texts
from pypsa_srpm.io.pypsa_csv.header import MAX_TITLE_ROWS, Score, SourceTable
from pypsa_srpm.io.pypsa_csv.network import read_tables
from pypsa_srpm.io.sheet import SEPARATORS, Cells, split_cells
from pypsa_srpm.io.size_limits import check_compression, check_csv_files
from pypsa_srpm.notices import notify

_JSON_FILES = ("meta.json", "crs.json")
_WORD = re.compile(r"[^\s,;\"]+")
_LINE = re.compile(r"[^\r\n]+")
# Excel's line that names the separator, and the fences of a block of code in Markdown.
_WRAPPING = re.compile(r"\A\"?sep=.\"?(?=[\r\n])|\A```\w*|(?<=[\r\n])```\s*\Z")


def read_csv_folder(folder: Path) -> pypsa.Network:
    """Read a network. Raise an InputError, with file and cause, for what could be misread."""
    try:
        files = [path for path in folder.iterdir() if _is_wanted(path.name) and path.is_file()]
        sizes = {path: path.stat().st_size for path in files}
        return _Folder(folder, sizes, lambda path: path.open("rb")).read()
    except OSError as error:
        raise InputError(f"{folder} cannot be read: {error}.") from error


def read_zipped_folder(path: Path) -> pypsa.Network:
    """Read the one CSV folder in a zip archive, at any depth. Nothing is unpacked to disk."""
    try:
        with zipfile.ZipFile(path) as archive:
            check_compression(path, archive)
            members = _members_of_network(path, archive)
            sizes = {name: member.file_size for name, member in members.items()}
            return _Folder(path, sizes, lambda name: archive.open(members[name])).read()
    except InputError:
        raise
    except (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, ValueError) as error:
        raise InputError(f"{path} cannot be read as a zip archive: {error}") from error


def _members_of_network(path: Path, archive: zipfile.ZipFile) -> dict[Path, zipfile.ZipInfo]:
    """The files beside buses.csv, by the path that messages show for them."""
    members = [(PurePosixPath(m.filename.replace("\\", "/")), m) for m in archive.infolist()]
    folders = [name.parent for name, _ in members if name.name.lower() == "buses.csv"]
    if len(folders) > 1:
        raise InputError(f"{path} holds {len(folders)} networks. Unpack it, and name one folder.")
    beside = [(name.name, m) for name, m in members if name.parent in folders]
    if len(dict(beside)) < len(beside):
        raise InputError(f"{path} holds two files of one name. Unpack it, and keep one.")
    return {path / name: member for name, member in beside if _is_wanted(name)}


def _is_wanted(name: str) -> bool:
    return name in _JSON_FILES or (name.lower().endswith(".csv") and name[0] not in ".~")


class _Folder:
    """Files of known sizes, which are read one at a time."""

    def __init__(
        self, path: Path, sizes: dict[Path, int], open_file: Callable[[Path], IO[bytes]]
    ) -> None:
        self._path = path
        self._sizes = sizes
        self._open = open_file

    def read(self) -> pypsa.Network:
        check_csv_files(self._path, self._sizes, self._open)
        tables = [
            SourceTable(path.stem, path, partial(self._cells, path))
            for path in sorted(self._sizes)
            if path.name not in _JSON_FILES
        ]
        if not any(table.name.lower() == "buses" for table in tables):
            raise InputError(f"{self._path} is not a PyPSA CSV folder: it has no buses.csv.")
        texts = {path.stem: self._json(path) for path in self._sizes if path.name in _JSON_FILES}
        return read_tables(self._path, tables, texts)

    def _texts(self, path: Path) -> tuple[list[str], bool]:
        """The texts that a file may hold, and whether they are guesses at its code page."""
        with self._open(path) as file:
            data = file.read(self._sizes[path])
        texts = possible_texts(path, data)
        if not texts:
            raise InputError(f"{path} is not UTF-8 text. {SAVE_AS_UTF_8}")
        return texts, not is_unicode(data)

    def _text(self, path: Path) -> str:
        """Decode a file, if need be in the code page that spells its words as other files do."""
        texts, is_guess = self._texts(path)
        if not is_guess:
            return texts[0]
        text = max(texts, key=lambda text: len(_foreign_words(text) & self._unicode_words))
        if guessed := _foreign_words(text) - self._unicode_words:
            notify(
                f"{path} is not UTF-8, and is read as having {min(guessed)[:40]!r} in it. If that "
                f"is misspelt: {SAVE_AS_UTF_8}"
            )
        return text

    @cached_property
    def _unicode_words(self) -> set[str]:
        words = set()
        for path in self._sizes:
            texts, is_guess = self._texts(path)
            if not is_guess:
                words |= _foreign_words(texts[0])
        return words

    def _json(self, path: Path) -> str:
        text = self._text(path)
        try:
            json.loads(text)
        except (ValueError, RecursionError) as error:
            raise InputError(f"{path} is not valid JSON: {error}.") from error
        return text

    def _cells(self, path: Path, score: Score) -> tuple[Cells, str]:
        """Split a file at the separator that gives the best header, or else the widest."""
        text = _WRAPPING.sub("", self._text(path))
        top = [normalise(line[0]) for line in islice(_LINE.finditer(text), MAX_TITLE_ROWS)]

        def merit(separator: str) -> tuple[int, int]:
            merits = [(0, 0)]
            for line in top:
                with suppress(InputError):
                    rows = split_cells(path, line, separator).values()
                    merits += [(score(row), len(row)) for row in rows if score(row)]
            return max(merits)

        separator = max(SEPARATORS, key=merit)
        return split_cells(path, text, separator), separator


def _foreign_words(text: str) -> set[str]:
    if text.isascii():
        return set()
    return {normalise(word[0]) for word in _WORD.finditer(text) if not word[0].isascii()}
