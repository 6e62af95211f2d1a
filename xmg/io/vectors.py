"""GeoPackage, shapefile and GeoJSON, also in a zip file, and the outlines of a DXF drawing."""

import contextlib
import shutil
import struct
import tempfile
import zipfile
from collections.abc import Iterator
from pathlib import Path, PurePosixPath
from typing import Any

from xmg.core.errors import InputError, Option, ignoring, listing, optional, suggest
from xmg.core.files import Options, Url, ending_of, is_url, reading, refusing_damage, resolve
from xmg.core.secrets import plain_url
from xmg.geometry.longitudes import shapely_module
from xmg.geometry.polygons import enclosed_by
from xmg.io.meshes.dxf import lines_in
from xmg.io.meshes.formats import mesh_bytes

_ENDINGS = (".gpkg", ".shp", ".geojson", ".json", ".fgb")
_MAX_BYTES = 2**32  # unpacked, which is as much as a shapefile can hold


def members(archive: zipfile.ZipFile) -> list[str]:
    """Its files, without what archivers add."""
    hidden = (".", "__MACOSX")
    files = [name for name in archive.namelist() if not name.endswith("/")]
    return [f for f in files if not any(part.startswith(hidden) for part in PurePosixPath(f).parts)]


def is_vector_file(path: Url, options: Options = None) -> bool:
    """By its ending; a zip file by those of its members."""
    if ending_of(path) != ".zip":
        return ending_of(path) in _ENDINGS
    with reading(path, options) as file, refusing_damage(plain_url(path)):
        return zipfile.is_zipfile(file) and bool(vector_members(zipfile.ZipFile(file)))


def vector_members(archive: zipfile.ZipFile) -> list[str]:
    """A JSON file in an archive is rather a description of the others."""
    return [name for name in members(archive) if ending_of(name) in set(_ENDINGS) - {".json"}]


def read_vector(path: Url, layer: str | None, options: Options, key: str = "layer") -> Any:
    """A GeoDataFrame. `key` is the option that names a layer."""
    geopandas = optional("geopandas", "geo", "Reading a vector file")
    pyogrio = optional("pyogrio", "geo", "Reading a vector file")
    origin = plain_url(path)
    if ending_of(path) == ".dxf":
        return geopandas.GeoDataFrame(_outlines(path, layer, options))
    with (
        _on_disk(path, options) as files,
        refusing_damage(origin, "is damaged, or has no shapes"),
        ignoring(category=RuntimeWarning),  # GDAL's remarks
    ):
        layers = {name: file for file in files for name, kind in pyogrio.list_layers(file) if kind}
        if layer is None and len(layers) > 1:
            raise InputError(
                f"{origin} has the layers {listing(layers)}. Choose one with ", Option(key), "."
            )
        if layer is not None and layer not in layers:
            raise InputError(f"{origin} has no layer {layer!r}. {suggest(layer, layers)}")
        if not layers:
            raise ValueError("no layer has a geometry")
        layer = layer or next(iter(layers))
        file = layers[layer]
        frame = geopandas.read_file(file, layer=layer, engine="pyogrio")
        if ending_of(file) == ".shp":
            _check_shapefile(file, frame.crs is not None)
        elif ending_of(file) == ".fgb" and len(frame) < pyogrio.read_info(file)["features"]:
            raise ValueError("it is cut short")
        return frame


@contextlib.contextmanager
def _on_disk(path: Url, options: Options) -> Iterator[list[Path]]:
    """The vector files themselves: a remote one is fetched, and a zip file unpacked."""
    origin = plain_url(path)
    with reading(path, options) as file, tempfile.TemporaryDirectory() as folder:
        is_zipped = file.read(4) == b"PK\x03\x04"
        file.seek(0)
        if is_zipped:
            with refusing_damage(origin), zipfile.ZipFile(file) as archive:
                if sum(member.file_size for member in archive.infolist()) > _MAX_BYTES:
                    raise InputError(f"{origin} unpacks to over 4 GiB, the limit for shapes.")
                unpacked = {name: archive.extract(name, folder) for name in members(archive)}
                names = vector_members(archive)
            if len({Path(name).stem for name in names}) < len(names):
                raise InputError(f"{origin} holds {listing(names)}. Unpack it, and name one.")
            yield [Path(unpacked[name]) for name in names]
        elif not is_url(path):
            yield [Path(resolve(path)[1])]
        elif ending_of(path) == ".shp":
            raise InputError(
                f"{origin}: a shapefile is several files. Zip them, or use GeoPackage."
            )
        else:
            copy = Path(folder, PurePosixPath(origin.partition("?")[0]).name)
            with copy.open("wb") as fetched:
                shutil.copyfileobj(file, fetched)
            yield [copy]


def _check_shapefile(shapes: Path, has_system: bool) -> None:
    """GDAL reads what there is of each of its files, and says nothing of the rest."""
    for ending in (".shp", ".shx", ".dbf", ".prj"):
        spellings = (shapes.with_suffix(ending), shapes.with_suffix(ending.upper()))
        file = next((file for file in spellings if file.exists()), None)
        if file is None:
            continue
        with file.open("rb") as opened:
            head = opened.read(10_000)
        if ending == ".prj":
            is_cut = not has_system and head[:4].isalpha() and head.count(b"[") != head.count(b"]")
        elif ending == ".dbf":
            rows, start, width = struct.unpack("<IHH", head[4:12].ljust(8, b"\xff"))
            is_cut = file.stat().st_size < start + rows * width
        else:
            is_cut = file.stat().st_size < 2 * int.from_bytes(head[24:28].ljust(4, b"\xff"), "big")
        if is_cut:
            raise ValueError(f"{file.name} is cut short")


def _outlines(path: Url, layer: str | None, options: Options) -> dict[str, list[Any]]:
    """One row for each, with its `layer` if they are on several."""
    origin = plain_url(path)
    data = mesh_bytes(path, options)
    with refusing_damage(origin, "is damaged, or no drawing", "Export it again."):
        layers = lines_in(data, layer, origin)
    rows = [
        (name, polygon)
        for name, lines in layers.items()
        for polygon in enclosed_by(
            list(map(shapely_module().LineString, lines)), f"{origin}, layer {name}"
        )
    ]
    if not rows:
        raise InputError(
            f"{origin} has no faces, and no closed outline. Export triangles for a solid, or "
            "close the lines of a polygon."
        )
    names, polygons = map(list, zip(*rows))
    return {"layer": names, "geometry": polygons} if len(set(names)) > 1 else {"geometry": polygons}
