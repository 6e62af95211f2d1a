"""The stores of a job on grades, or any other measured values."""

from dataclasses import dataclass
from typing import Any

import xarray as xr

from xmg.app import arguments, completion, notes
from xmg.app.inputs import Inputs
from xmg.app.outputs import Outputs
from xmg.app.recipe import Recipe, Simulation
from xmg.app.recipe_file import joined
from xmg.app.record import Journal, Stored, figures, part_record
from xmg.core.types import ChunkSizes
from xmg.core.values import as_dataset
from xmg.post.accuracy import summary_of_domain
from xmg.post.postsim import postsim
from xmg.post.statistics import local_statistics
from xmg.space.domains import in_domains_of
from xmg.transforms.saved import saved_form
from xmg.workflow.multigaussian import MultiGaussian, parts_of
from xmg.workflow.totals import tonnage_curves


def estimate(recipe: Recipe, inputs: Inputs, outputs: Outputs, journal: Journal) -> Stored:
    samples = inputs.samples
    if inputs.domain is not None:
        samples = in_domains_of(inputs.cells, samples, inputs.domain)
    fitted = MultiGaussian.fit(samples, **arguments.fit_arguments(recipe, inputs))
    parts = parts_of(fitted)
    complete = completion.with_fit(recipe, parts)
    journal.add([notes.on_search(complete)])
    for part in parts:
        journal.add(notes.on_part(complete, part))
    if recipe.post.cutoffs is None:
        name = recipe.post.cutoff_on or inputs.names[0]
        journal.add([notes.on_cutoffs(name, complete.post.cutoffs or [])])
    return _Estimation(complete, inputs, fitted, outputs, journal).store()


@dataclass(frozen=True)
class _Estimation:
    recipe: Recipe  # with the fit's choices written in
    inputs: Inputs
    fitted: MultiGaussian
    outputs: Outputs
    journal: Journal

    def store(self) -> Stored:
        # Everything lazy is built first, so that a bad option stops the job before it starts.
        chunks: ChunkSizes = self.recipe.grid.chunks or "auto"
        support = self.recipe.kriging.given("block", "discretisation")
        kriged = self.fitted.krige(
            self.inputs.cells, mask=self.inputs.mask, chunks=chunks, **support
        )
        self.journal.add(notes.on_support(kriged))
        complete = completion.with_support(self.recipe, kriged.attrs["xmg_kriging"])
        self.outputs.check(self._at("kriged.zarr"), kriged)
        self.outputs.check(self._at("post.zarr"), self._statistics(kriged))
        simulation = self.recipe.simulation
        simulated = None if simulation is None else self._realizations(simulation)

        parts = self._validated_parts()
        carried = saved_form(self.fitted.transform)
        kriged = self.outputs.store(self._at("kriged.zarr"), kriged, carried)
        if simulated is not None:
            drawn = self.outputs.store(self._at("realizations.zarr"), as_dataset(simulated), {})
            simulated = drawn.simulated
            self.outputs.store(self._at("postsim.zarr"), self._simulated_statistics(simulated), {})
        record = self.journal.record(complete, parts)
        url = self._at("post.zarr")
        post = self.outputs.store(url, self._statistics(kriged), carried, {"study": record})
        if self.outputs.dry_run:
            return Stored(post, record)

        curves = tonnage_curves(post, simulated, self.inputs.density, self._block)
        record["warnings"] = list(self.journal.warnings)
        record["tonnages"] = [figures(curve) for curve in curves]
        self.outputs.annotate(url, carried, {"study": record})
        return Stored(post, record, self.fitted, curves)

    def _at(self, name: str) -> str:
        return joined(str(self.recipe.output.folder), name)

    @property
    def _block(self) -> int | list[int] | None:
        return self.recipe.simulation.block if self.recipe.simulation else None

    def _statistics(self, kriged: xr.Dataset) -> xr.Dataset:
        return local_statistics(kriged, self.fitted, **arguments.post_options(self.recipe.post))

    def _realizations(self, section: Simulation) -> xr.DataArray:
        simulated = self.fitted.simulate(
            self.inputs.cells,
            mask=self.inputs.mask,
            shared_path=section.shared_path,
            wide=section.wide,
            **arguments.simulation_options(self.recipe, section),
        )
        simulated = simulated.rename("simulated")
        self.outputs.check(self._at("realizations.zarr"), as_dataset(simulated))
        self.outputs.check(self._at("postsim.zarr"), self._simulated_statistics(simulated))
        return simulated

    def _simulated_statistics(self, simulated: xr.DataArray) -> xr.Dataset:
        return postsim(simulated, block=self._block, **arguments.postsim_options(self.recipe.post))

    def _validated_parts(self) -> list[dict[str, Any]]:
        """Each domain's record, with its cross-validation where that is wanted."""
        section = self.recipe.validation
        parts = parts_of(self.fitted)
        if self.outputs.dry_run or not section.enabled:
            return [part_record(part, None) for part in parts]
        summary = self.fitted.validate(by=section.by, folds=section.folds)
        records = []
        for part in parts:
            own = summary_of_domain(summary, part.domain)
            self.journal.add(notes.on_validation(section, part, own))
            records.append(part_record(part, own))
        return records
