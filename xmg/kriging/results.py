"""The variables of a kriged result, and their dimensions."""

from collections.abc import Mapping
from typing import TypeAlias

import numpy as np
import xarray as xr

from xmg.compute import graph
from xmg.core.checks import Array
from xmg.core.metadata import ResultRecord, labelled
from xmg.core.names import DISPERSION, DISPERSIONS, OTHER, VARIABLE
from xmg.core.types import Labelled
from xmg.samples.sample_set import SampleSet
from xmg.space.targets import Target

OutputDims: TypeAlias = Mapping[str, tuple[str, ...]]  # each one's dimensions before the cells


def output_dims(several: bool, cokriging: bool, blocks: bool = False) -> OutputDims:
    """Even independent variables may vary alike within a block."""
    lead = (VARIABLE,) if several else ()
    outputs: dict[str, tuple[str, ...]] = {"kriging_mean": lead, "kriging_variance": lead}
    if cokriging and several:
        outputs["kriging_covariance"] = (VARIABLE, OTHER)
    outputs["n_samples"] = () if cokriging else lead
    if blocks:
        outputs[DISPERSION] = lead
    if blocks and several:
        outputs[DISPERSIONS] = (VARIABLE, OTHER)
    return outputs


def empty_results(outputs: OutputDims, variables: int, cells: int) -> dict[str, Array]:
    """NaN, with a count of 0."""
    results = {}
    for name, dims in outputs.items():
        shape = (*(variables,) * len(dims), cells)
        results[name] = np.zeros(shape, np.int32) if name == "n_samples" else np.full(shape, np.nan)
    return results


def fill_results(
    results: Mapping[str, Array], kriged: Mapping[str, Array], cells: slice | Array
) -> None:
    """From what `KrigingPlan.krige` gives, which has every dimension of variables."""
    for name, array in results.items():
        if name in kriged:
            values = kriged[name]
        else:  # a domain of independent variables, beside one that is cokriged
            values = np.eye(len(array))[..., None] * kriged["kriging_variance"]
        array[..., cells] = values[(0,) * (values.ndim - array.ndim)]


def kriged_dataset(
    arrays: Mapping[str, graph.AnyArray], outputs: OutputDims, record: ResultRecord,
    samples: SampleSet, source: Labelled,
) -> xr.Dataset:  # fmt: skip
    cells = Target.of(source)
    variables = {name: ((*dims, *cells.dims), arrays[name]) for name, dims in outputs.items()}
    result = xr.Dataset(variables, cells.coords(source))
    if samples.names:
        labels = np.array(samples.names, object)
        result = result.assign_coords(
            {dim: labels for dim in (VARIABLE, OTHER) if dim in result.dims}
        )
    return labelled(result, record, samples.units)
