"""Settles everything that a recipe leaves open, before anything large is computed."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr

from xmg.app import defaults
from xmg.app.console import say
from xmg.app.inputs import axes_of, column_named, load_field, load_samples, open_gridded
from xmg.app.modelling import Part, check_model_keys, fit_part, model_key, validate
from xmg.app.recipe import Gridded, Recipe
from xmg.core.errors import InputError, listing, warn
from xmg.core.names import VARIABLE
from xmg.core.text import cell_text
from xmg.space.grids import grid, with_units_of
from xmg.space.search import Search
from xmg.transforms.decluster import decluster


@dataclass
class Study:
    """`recipe` is filled in with each choice, so that it repeats the job."""

    recipe: Recipe
    samples: xr.Dataset
    names: list[str]
    choices: list[tuple[str, str]] = field(default_factory=list)
    parts: list[Part] = field(default_factory=list)
    validations: list[xr.Dataset] = field(default_factory=list)
    cells: xr.Dataset = field(init=False)
    search: Search = field(init=False)
    mask: Any = None
    density: Any = 1.0
    domain: xr.DataArray | None = None  # each cell's code
    codes: dict[str, float] = field(default_factory=dict)  # by the name of the domain

    @classmethod
    def of(cls, recipe: Recipe) -> "Study":
        study = cls(recipe.model_copy(deep=True), *load_samples(recipe))
        study.recipe.samples.value = study.names if len(study.names) > 1 else study.names[0]
        study._describe_samples()
        study._choose_grid()
        study._choose_search()
        if not study.categorical:
            study._fit()
        elif len(study.names) > 1 or recipe.domains:
            raise InputError("A tree of categories takes one value, and no [domains].")
        return study

    @property
    def categorical(self) -> bool:
        return bool(self.recipe.simulation and self.recipe.simulation.tree)

    @property
    def located(self) -> xr.DataArray:
        """Something with a value at every sample."""
        return xr.ones_like(self.samples.x)

    def note(self, topic: str, text: str) -> None:
        self.choices.append((topic, text))
        say(f"{topic + ':':14}{text}")

    def _describe_samples(self) -> None:
        coords = [n for n in ("x", "y", "z", "hole") if n in self.samples.coords]
        roles = ", ".join(f"{n} = {self.samples[n].attrs.get('long_name', n)}" for n in coords)
        self.note("Samples", f"{self.samples.sizes['sample']:,} of {listing(self.names)}; {roles}")

    def _choose_grid(self) -> None:
        recipe, section, options = self.recipe, self.recipe.grid, self.recipe.storage_options
        axes = section.given("x", "y", "z")
        if (axes and (section.step or not {"x", "y"} <= set(axes))) or (
            section.azimuth and not axes
        ):
            raise InputError("[grid] takes x, y and perhaps z and azimuth; or else step alone.")
        if not axes:
            source = recipe.domains or section.mask
            if source and section.step is None:
                axes = axes_of(open_gridded(source.file, None, options))
            axes = {**defaults.grid_axes(self.located, section.step), **axes}
            recipe.grid = section.model_copy(update={**axes, "step": None})
        cells = grid(**axes, azimuth=section.azimuth, crs=section.crs)
        self.cells = with_units_of(self.samples, cells)
        counts, _, steps = (
            " x ".join(f"{abs(n):g}" for n in column) for column in zip(*axes.values())
        )
        self.note("Grid", f"{counts} cells of {steps}")
        if section.mask:
            values = load_field(section.mask, self.cells, options)
            self.mask = values != "" if values.dtype == object else values.notnull() & (values != 0)
        density = recipe.post.density
        self.density = (
            load_field(density, self.cells, options) if isinstance(density, Gridded) else density
        )

    def _choose_search(self) -> None:
        given = self.recipe.search.model_dump()
        self.search = Search(
            **{**given, "max_samples": None} if given["max_samples"] == "all" else given
        )
        self.note("Search", repr(self.search))

    def weights(self, samples: xr.Dataset) -> xr.DataArray:
        section, ones = self.recipe.decluster, xr.ones_like(samples.x).drop_attrs(deep=False)
        if section.weights:
            return samples[column_named(samples, section.weights, "[decluster] weights")]
        if section.cell is False:
            return ones
        if section.cell is None or isinstance(section.cell, str):
            guide = self.samples[self.names[0]] if section.cell else self.located
            section.cell = decluster(guide, cell=section.cell, offsets=section.offsets).attrs[
                "cell"
            ]
        own = samples[self.names]
        return decluster(
            ones if self.categorical else own, cell=section.cell, offsets=section.offsets
        )

    def _domains(self) -> dict[str | None, xr.Dataset]:
        if (section := self.recipe.domains) is None:
            return {None: self.samples}
        column = self.samples[column_named(self.samples, section.column, "[domains] column")]
        labels = np.array([cell_text(value) for value in column.values.tolist()])
        found = load_field(section, self.cells, self.recipe.storage_options, section.column)
        if found.dtype == object:  # names are numbered from 1, in their order
            names, numbers = np.unique(np.append("", found.values.astype(str)), return_inverse=True)
            self.domain = found.copy(
                data=np.where(numbers, numbers, np.nan)[1:].reshape(found.shape)
            )
            gridded = {str(name): float(code) for code, name in enumerate(names) if name}
        else:
            self.domain = found.astype(float)
            codes = np.asarray(np.unique(self.domain.data)).tolist()
            gridded = {cell_text(code): code for code in codes if code == code}
        self.codes = {name: code for name, code in gridded.items() if name in labels}
        if not self.codes:
            raise InputError(
                f"The samples' domains ({listing(np.unique(labels))}) are not the grid's "
                f"({listing(gridded)}). Use the same codes."
            )
        if empty := set(gridded) - set(self.codes):
            warn(
                f"No sample lies in the domain {listing(sorted(empty))}, so its cells are left "
                "empty."
            )
        if unused := int((~np.isin(labels, list(self.codes))).sum()):
            warn(
                f"{unused} samples have no domain, or one that is not in the grid, and are left "
                "out."
            )
        return {name: self.samples.isel(sample=labels == name) for name in self.codes}

    def _fit(self) -> None:
        recipe = self.recipe
        if len(self.names) > 1 and recipe.transform.steps is None:
            complete = (
                self.samples[self.names].to_dataarray().notnull().all()
                and not recipe.kriging.cokriging
            )
            recipe.transform.steps = ["nscore", "pca"] if complete else ["nscore"]
        if recipe.validation.by is None:
            holes = len(np.unique(self.samples.hole)) if "hole" in self.samples.coords else 0
            recipe.validation.by = "hole" if 2 < holes < self.samples.sizes["sample"] else "sample"
        for domain, samples in self._domains().items():
            try:
                self.parts.append(
                    fit_part(recipe, domain, samples[self.names], self.weights(samples))
                )
                self._describe(self.parts[-1])
            except InputError as error:
                raise InputError(f"Domain {domain}: {error}" if domain else str(error)) from None
        factors = {
            name for part in self.parts for name in part.models if VARIABLE in part.scores.dims
        }
        check_model_keys(
            recipe, {model_key(p.domain, f) for p in self.parts for f in (None, *factors)} | factors
        )
        models = {
            model_key(part.domain, name if isinstance(part.model, dict) else None): model.to_dict()
            for part in self.parts
            for name, model in part.models.items()
        }
        models = {
            key: {k: v for k, v in data.items() if k != "format"} for key, data in models.items()
        }
        recipe.model, recipe.models = models.pop("", None), models
        if recipe.post.cutoffs is None:
            values, weights = (
                xr.concat(each, "sample")
                for each in zip(*((p.values[self.names[0]], p.weights) for p in self.parts))
            )
            chosen = defaults.cutoffs(values, weights)
            recipe.post.cutoffs = chosen if len(self.names) == 1 else {self.names[0]: chosen}
            self.note("Cutoffs", f"{self.names[0]} above {listing(f'{c:g}' for c in chosen)}")

    def _describe(self, part: Part) -> None:
        if part.domain is not None:
            self.note("Domain", f"{part.domain}, {part.values.sizes['sample']:,} samples")
        weighted = part.values.weighted(part.weights.fillna(0)).mean()
        means = ", ".join(
            f"{n} from {part.values[n].mean():.4g} to {weighted[n]:.4g}" for n in self.names
        )
        cell = part.weights.attrs.get("cell")
        how = (
            f"cells of {' x '.join(f'{size:g}' for size in cell)}"
            if cell
            else self.recipe.decluster.weights or "none"
        )
        self.note("Declustering", f"{how}; moves the mean of {means}")
        self.note("Transform", f"{part.transform!r}, ties {self.recipe.transform.ties}")
        each = part.model if isinstance(part.model, dict) else {"": part.model}
        for name, model in each.items():
            self.note("Model", f"{name} {model!r}".strip())

    def validate(self) -> None:
        section = self.recipe.validation
        for part in self.parts if section.enabled else ():
            summary = validate(self.recipe, part, self.search)
            self.validations.append(summary)
            several = VARIABLE in summary.dims
            for name in self.names:
                one = summary.sel({VARIABLE: name} if several else {})
                how = (
                    f"{section.folds} folds by {section.by}"
                    if section.folds
                    else f"one {section.by} left out"
                )
                self.note(
                    "Validation",
                    f"{model_key(part.domain, name)}, {how}: bias {one.bias:.3g}, RMSE "
                    f"{one.rmse:.4g}, "
                    f"CRPS {one.crps:.3g}; the 80% interval holds "
                    f"{one.coverage.sel(interval=0.8):.0%}",
                )
