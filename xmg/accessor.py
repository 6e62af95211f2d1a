"""The ``.mg`` accessor. It only forwards, and loads nothing until a method is looked up."""

import importlib
import inspect
import os
import re
import types
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import xarray as xr

if TYPE_CHECKING:
    from xmg.blockmodel.densities import Density
    from xmg.core.checks import Labelled
    from xmg.core.files import Url
    from xmg.explore.page import Explorer
    from xmg.post.equivalent import CutoffOn
    from xmg.resources.zones import ZonesLike
    from xmg.transforms.contract import TransformLike


def _loaded(transform: Any) -> Any:
    from xmg.io.transforms import load_transform

    return load_transform(transform) if isinstance(transform, str | os.PathLike) else transform


class _Forwarded:
    """A function as a method, with its own signature and docstring less the first parameter.

    The argument that `loads` names may also be the path of a saved transform.
    """

    def __init__(self, module: str, function: str, loads: str | None = None) -> None:
        self._module, self._function, self._loads = module, function, loads

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, accessor: object, owner: type | None = None) -> Callable[..., Any]:
        function = getattr(importlib.import_module(self._module), self._function)
        signature = inspect.signature(function)
        first, *others = signature.parameters.values()

        def method(holder: "_Shared", /, *arguments: object, **options: object) -> Any:
            bound = signature.bind(holder._obj, *arguments, **options)
            if self._loads is not None:
                bound.arguments[self._loads] = _loaded(bound.arguments[self._loads])
            return function(*bound.args, **bound.kwargs)

        holder = first.replace(name="self", annotation=first.empty)
        method.__signature__ = signature.replace(parameters=[holder, *others])  # type: ignore[attr-defined]
        method.__name__ = method.__qualname__ = self._name
        entry = rf"^{first.name} : .*\n(?: {{4}}.*\n)*"
        method.__doc__ = re.sub(entry, "", inspect.getdoc(function) or "", count=1, flags=re.M)
        return method if accessor is None else types.MethodType(method, accessor)


class _Shared:
    def __init__(self, obj: Any) -> None:
        self._obj = obj

    to_zarr = _Forwarded("xmg.io.store.writing", "to_zarr")
    to_geoeas = _Forwarded("xmg.io.exports.writers", "write_geoeas")
    to_csv = _Forwarded("xmg.io.exports.writers", "write_csv")
    to_netcdf = _Forwarded("xmg.io.exports.writers", "write_netcdf")
    to_geotiff = _Forwarded("xmg.io.exports.writers", "write_geotiff")
    to_raster = _Forwarded("xmg.io.exports.gdal_grids", "write_raster")
    to_vtk = _Forwarded("xmg.io.exports.writers", "write_vtk")
    grade_tonnage = _Forwarded("xmg.resources.grade_tonnage", "grade_tonnage")


@xr.register_dataset_accessor("mg")
class DatasetAccessor(_Shared):
    """``ds.mg``. A table, chain or fitted model may be the path of its file, or of a store."""

    postmg = _Forwarded("xmg.post.univariate.postmg", "postmg", loads="table")
    postmvmg = _Forwarded("xmg.post.multivariate.postmvmg", "postmvmg", loads="chain")
    plot = _Forwarded("xmg.plot.maps", "overview")

    def explore(
        self,
        fitted: "TransformLike | Url | None" = None,
        *,
        target: "Labelled | None" = None,
        density: "Density | None" = None,
        classes: xr.DataArray | None = None,
        zones: "ZonesLike | None" = None,
        cutoff_on: "CutoffOn | None" = None,
        totals: bool = False,
    ) -> "Explorer":
        """A page on a kriged grid: any slice, cutoff or quantile, any cell, and the totals.

        A large grid is thinned, but each of its chunks is computed: store it first. It also shows
        the `prob_category` of categories, which needs no argument.

        Parameters
        ----------
        fitted : MultiGaussian, transform, path or URL
            What the scores came from. A fitted model also brings its samples.
        target : Dataset, optional
            What was kriged onto, so that cells with an extrapolated covariate are hatched.
        density : float, DataArray, or a mapping by domain, optional
            As for `xmg.resource_table`. The default is any that `xmg.block_model` gave the target.
        classes : DataArray, optional
            From `xmg.classify`, or your own names or codes: to map, and to total by.
        zones : labels, polygons or solids, optional
            To map. They are given as `by` is to `MultiGaussian.aggregate`.
        cutoff_on : str or mapping, optional
            What the cutoff of the totals applies to, as for `postmvmg`.
        totals : bool
            Sum what lies above any cutoff over the whole grid, which takes longer. A `density` or
            a `cutoff_on` that is given here asks for that too. Without any density they are areas
            or volumes.

        Returns
        -------
        Explorer
            A notebook shows it, and its ``save(url)`` writes one HTML file.
        """
        from xmg.explore.evidence import Request
        from xmg.explore.page import explore

        request = Request(target, density, classes, zones, cutoff_on, totals)
        return explore(self._obj, None if fitted is None else _loaded(fitted), request)


@xr.register_dataarray_accessor("mg")
class DataArrayAccessor(_Shared):
    """``da.mg``."""

    postsim = _Forwarded("xmg.post.postsim", "postsim")

    def backtransform(self, table: "TransformLike | Url") -> xr.DataArray:
        """Scores to values, lazily. Of a kriged mean this gives the median, not the mean.

        Parameters
        ----------
        table : NormalScore, Chain, MultiGaussian, path or URL
            With domains, the scores need their `domain` as a coordinate.

        Returns
        -------
        DataArray
            In original units, on the same cells.
        """
        from xmg.post.kriged import backtransform

        return backtransform(self._obj, _loaded(table))
