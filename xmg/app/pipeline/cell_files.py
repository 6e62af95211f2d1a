"""The files of cells that a recipe names, read by the same rules as its samples."""

from dataclasses import dataclass

from xmg.app.recipe.schema import Domains, Gridded, Recipe, Tabular
from xmg.io.cell_files import Source
from xmg.io.meshes import is_mesh_file
from xmg.io.tables.columns import Uses
from xmg.io.tables.missing import split_missing
from xmg.io.vectors import is_vector_file


def holds_shapes(file: str) -> bool:
    return is_mesh_file(file) or is_vector_file(file)


@dataclass(frozen=True)
class CellFiles:
    recipe: Recipe
    is_3d: bool  # whether the samples are 3D
    has_text_codes: bool = False  # whether their domains are text

    def source(self, section: Gridded | Domains, surface: bool = False) -> Source:
        """One file may serve several sections, each with its own variable."""
        recipe = self.recipe
        others = [recipe.grid.mask, recipe.post.density, *recipe.covariates]
        others += [recipe.grid.below, recipe.grid.above]
        names = [
            own.variable or getattr(own, "name", None)
            for own in others
            if isinstance(own, Gridded) and own.file == section.file
        ]
        domains = recipe.domains if recipe.domains and recipe.domains.file == section.file else None
        labels = [name for name in (domains and (domains.variable or domains.column),) if name]
        uses = Uses(
            labels=labels,
            others=list(filter(None, names)),
            everything=not labels and not any(names),
            is_3d=self.is_3d and not surface,
        )
        reading = {**self._inherited, **section.given(*Tabular.model_fields)}
        if self.has_text_codes:
            reading["text"] = [*reading.get("text", ()), *labels]
        return Source(str(section.file), recipe.storage_options, uses, reading)

    @property
    def _inherited(self) -> dict[str, object]:
        """The samples' text columns, and those of their codes that no cell could mean."""
        samples = self.recipe.samples
        numbers, words = split_missing(samples.missing)
        codes = [*numbers[numbers <= -9].tolist(), *sorted(words)]
        return {**samples.given("text"), **({"missing": codes} if codes else {})}
