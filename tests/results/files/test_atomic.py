from pathlib import Path

import pytest

from pypsa_srpm.results.files import atomic


def test_on_windows_one_open_file_keeps_all_from_being_replaced(tmp_path, monkeypatch):
    opened = Path.open

    def locked(path, mode="r", *args, **kwargs):
        if path == tmp_path / "b.csv" and mode == "r+b":
            raise PermissionError
        return opened(path, mode, *args, **kwargs)

    def write(content):
        with atomic.atomic_folder(tmp_path) as draft:
            for name in ("a.csv", "b.csv"):
                (draft / name).write_bytes(content)

    write(b"old")
    monkeypatch.setattr(atomic, "_WINDOWS", True)
    monkeypatch.setattr(Path, "open", locked)
    with pytest.raises(PermissionError, match=r"open in another program.*b\.csv"):
        write(b"new")

    assert [file.read_bytes() for file in tmp_path.iterdir()] == [b"old", b"old"]
