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
        writer = secrets.token_hex(6)
        group = f"{self.cubes}/{name}.{writer}.zarr"
        checksums, size = {}, 0
        try:
            for path, content in encode(cube):
                self._put(f"{group}/{path}", content)
                checksums[path], size = zlib.crc32(content), size + len(content)
            marker = {"format": FORMAT, "name": name, "writer": writer, "size": size, "checksums": checksums}
            text = json.dumps(marker)
            self._put(self.marker_path(name), f'{{"entry": {text}, "checksum": {zlib.crc32(text.encode())}}}'.encode())
        except OSError:
            with suppress(OSError):
                self.fs.rm(group, recursive=True)
            raise
        self.names.add(name)

    def read(self, name: str) -> xr.Dataset:
        marker = self.marker(name)
        cube = decode(lambda path: self.checked(marker, path) if path in marker.checksums else None)
        if self.is_local:
            with suppress(OSError):
                os.utime(self.marker_path(name))  # Pruning goes by the last use.
        return cube

    def marker_path(self, name: str) -> str:
        return f"{self.markers}/{name}.json"

    def marker(self, name: str) -> Marker:
        try:
            content = json.loads(self.fs.cat_file(self.marker_path(name)))
            entry = content["entry"]
            intact = zlib.crc32(json.dumps(entry).encode()) == content["checksum"]
            if intact and entry["name"] == name and re.fullmatch("[0-9a-f]+", entry["writer"]):
                return Marker(f"{self.cubes}/{name}.{entry['writer']}.zarr", entry["checksums"], entry["size"])
        except (OSError, ValueError, KeyError, TypeError):
            pass
        raise DamagedError("its marker is missing or damaged")

    def checked(self, marker: Marker, path: str) -> bytes:
        try:
            content: bytes = self.fs.cat_file(f"{marker.group}/{path}")
        except OSError:
            raise DamagedError(f"{path} is missing") from None
        if zlib.crc32(content) != marker.checksums[path]:
            raise DamagedError(f"{path} does not match its checksum")
        return content

    def _put(self, path: str, content: bytes) -> None:
        if self.is_local:
            self.fs.makedirs(path.rpartition("/")[0], exist_ok=True)
        self.fs.pipe_file(path, content)
