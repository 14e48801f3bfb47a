"""Cubes kept under their names, in a folder or behind a URL.

    <root>/v1/cubes/<name>.<writer>.zarr/   a zarr group
    <root>/v1/markers/<name>.json           written last: the writer, and each file's checksum

Every writer has a group of its own, so runs that share a store never write to one chunk, and need no lock.
"""

import json
import os
import re
import secrets
import zlib
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import fsspec
import xarray as xr

from .cubes import decode, encode

FORMAT = 1


class DamagedError(Exception):
    """An entry is absent, or is not as it was written."""


@dataclass(frozen=True)
class Marker:
    group: str
    checksums: dict[str, int]
    size: int


class Store:
    def __init__(self, location: str) -> None:
        self.location = location
        self.fs, root = fsspec.url_to_fs(location, use_listings_cache=False)
        self.is_local = "file" in self.fs.protocol
        self.cubes, self.markers = (f"{root}/v{FORMAT}/{folder}" for folder in ("cubes", "markers"))

    @cached_property
    def names(self) -> set[str]:
        """The entries that were there when first asked, and those written through this object since."""
        try:
            paths = os.listdir(self.markers) if self.is_local else self.fs.ls(self.markers, detail=False)  # noqa: PTH208
        except FileNotFoundError:
            return set()
        return {path.rpartition("/")[2].removesuffix(".json") for path in paths if path.endswith(".json")}

    def write(self, name: str, cube: xr.Dataset) -> None:
        """Raises `OSError`, and then leaves the entry as it was or absent."""
        writer, files = secrets.token_hex(6), dict(encode(cube))
        group = f"{self.cubes}/{name}.{writer}.zarr"
        checksums = {path: zlib.crc32(content) for path, content in files.items()}
        size = sum(map(len, files.values()))
        text = json.dumps({"format": FORMAT, "name": name, "writer": writer, "size": size, "checksums": checksums})
        unused = group
        try:
            self._put({f"{group}/{path}": content for path, content in files.items()})
            replaced = ""
            with suppress(DamagedError):
                replaced = self.marker(name).group
            self._put(
                {self.marker_path(name): f'{{"entry": {text}, "checksum": {zlib.crc32(text.encode())}}}'.encode()}
            )
            unused = replaced
        finally:
            if unused:
                with suppress(Exception):
                    self.fs.rm(unused, recursive=True)
        self.names.add(name)

    def read(self, name: str, only: str | None = None, count_as_use: bool = True) -> xr.Dataset:
        """The whole cube, or `only` one variable."""
        marker = self.marker(name)
        chunks = [path for path in marker.checksums if not path.endswith("zarr.json")]
        files = self.checked(marker, ["zarr.json", *(path for path in chunks if only in (None, path.split("/")[0]))])
        if self.is_local and count_as_use and only is None:
            with suppress(OSError):
                os.utime(self.marker_path(name))  # Pruning goes by the last use.
        return decode(files, only)

    def marker_path(self, name: str) -> str:
        return f"{self.markers}/{name}.json"

    def marker(self, name: str) -> Marker:
        try:
            content = json.loads(self.fs.cat_file(self.marker_path(name)))
            entry = content["entry"]
            intact = zlib.crc32(json.dumps(entry).encode()) == content["checksum"]
            if intact and entry["name"] == name and re.fullmatch("[0-9a-f]+", entry["writer"]):
                return Marker(f"{self.cubes}/{name}.{entry['writer']}.zarr", entry["checksums"], entry["size"])
        except Exception:  # Each remote file system has errors of its own.
            pass
        raise DamagedError("its marker is missing or damaged")

    def checked(self, marker: Marker, paths: list[str]) -> dict[str, bytes]:
        whole = [f"{marker.group}/{path}" for path in paths]
        contents = self.fs.cat_ranges(whole, [None] * len(whole), [None] * len(whole), on_error="return")
        for path, content in zip(paths, contents, strict=True):
            if not isinstance(content, bytes):
                raise DamagedError(f"{path} is missing")
            if zlib.crc32(content) != marker.checksums[path]:
                raise DamagedError(f"{path} does not match its checksum")
        return dict(zip(paths, contents, strict=True))

    def _put(self, files: dict[str, bytes]) -> None:
        if self.is_local:
            for path, content in files.items():
                Path(path).parent.mkdir(parents=True, exist_ok=True)
                Path(path).write_bytes(content)
            return
        try:
            self.fs.pipe(files)
        except Exception as error:
            raise OSError(str(error)) from error
