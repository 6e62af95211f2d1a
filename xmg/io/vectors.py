"""GeoPackage, shapefile and GeoJSON, through geopandas."""

import io
from pathlib import PurePosixPath
from typing import Any

from xmg.core.errors import InputError, Option, ignoring, listing, optional, suggest
from xmg.core.files import Options, Url, is_url, reading, resolve
from xmg.core.secrets import plain_url

_ENDINGS = (".gpkg", ".shp", ".geojson", ".json", ".fgb", ".shp.zip")


def is_vector_file(path: Url) -> bool:
    return PurePosixPath(str(path).partition("?")[0]).name.lower().endswith(_ENDINGS)


def read_vector(path: Url, layer: str | None, options: Options, key: str = "layer") -> Any:
    """A GeoDataFrame. `key` is the option that names a layer."""
    geopandas = optional("geopandas", "geo", "Reading a vector file")
    optional("pyogrio", "geo", "Reading a vector file")
    origin = plain_url(path)
    with reading(path, options) as file:
        if is_url(path) and origin.lower().endswith(".shp"):
            raise InputError(
                f"{origin}: a shapefile is several files. Zip them, or use GeoPackage."
            )
        data = file.read() if is_url(path) else None

    def source() -> Any:
        return resolve(path)[1] if data is None else io.BytesIO(data)

    try:
        with ignoring(category=RuntimeWarning):  # GDAL's remarks
            layers = geopandas.list_layers(source()).dropna(subset="geometry_type")["name"].tolist()
            if layer is None and len(layers) > 1:
                raise InputError(
                    f"{origin} has the layers {listing(layers)}. Choose one with ", Option(key), "."
                )
            if layer is not None and layer not in layers:
                raise InputError(f"{origin} has no layer {layer!r}. {suggest(layer, layers)}")
            return geopandas.read_file(source(), layer=layer or layers[0], engine="pyogrio")
    except InputError:
        raise
    except Exception as error:  # GDAL has its own kinds of error for a damaged file
        raise InputError(
            f"{origin} is damaged, or has no shapes ({error}). Save it again."
        ) from None
