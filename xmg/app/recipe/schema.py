"""What a recipe may say. Each option is declared here, once."""

from collections.abc import Iterator
from functools import partial
from typing import Annotated, Any, Literal

from pydantic import Field

from xmg.app.recipe import options
from xmg.app.recipe.options import Flag, Key, Section, key
from xmg.core.version import FORMAT

Lengths = float | list[float]
Axis = Annotated[list[int | float], Field(min_length=3, max_length=3)]
Column = str | int | Literal[False] | None
Export = Literal["geoeas", "csv", "netcdf", "geotiff", "vtk"]

# A key's flag, by the commands that have it.
_RUN = partial(Flag, ("run",))
_READ = partial(Flag, ("run", "init"))
_POST = partial(Flag, ("postmg", "postmvmg"))
_SEVERAL = partial(Flag, ("postmvmg",))
_COLUMN = _READ(str, options.column_typed)


class Tabular(Section):
    """How a table is read, of samples or of cells."""

    x: Column = key("The column of eastings: its name, or its number from 1.", "locate", _COLUMN)
    y: Column = key("That of northings; `false` for a transect.", "locate", _COLUMN)
    z: Column = key("That of heights; `false` for none.", "locate", _COLUMN)
    crs: str | int | None = key("Their coordinate system, such as EPSG:4326.", "locate", _READ())
    missing: Literal[False] | float | str | list[float | str] | None = key(
        "Further codes for a missing value; `false` keeps -999 and below.",
        "read",
        _READ(list[str], options.codes_typed),
    )
    decimal: str | None = key(
        "The decimal mark, where the file leaves it in doubt.", "read", _READ()
    )
    text: list[str] | None = key("Columns to keep as text.", "read", _READ(list[str]))
    encoding: str | None = key("The code page of a text file, such as cp1251.", flag=_READ())
    sheet: str | None = key("The sheet of a workbook, or the layer of a GeoPackage.", flag=_READ())


class Samples(Tabular):
    file: str | None = key("A file of samples.")
    example: Literal["clustered", "drillholes"] | None = key("In its place, generated samples.")
    value: str | list[str] | None = key("The columns to estimate.", flag=_READ(list[str]))
    hole: Column = key("The column of hole names; `false` for none.", "locate", _COLUMN)
    to_crs: str | int | None = key(
        "A system to project them to; or `auto`, or `map`.", "locate", _READ()
    )
    where: dict[str, Any] | None = key(
        'The rows to keep, as in `{ date = "2024-06-01" }`.',
        "locate",
        _READ(list[str], options.selection_typed, help="Keep only these rows: NAME=VALUE."),
    )
    unlocated: Literal["error", "drop"] | None = key(
        "What to do with rows that have no coordinates.", "locate", _READ()
    )
    duplicates: Literal["error", "mean"] = key(
        "What to do with samples of one domain at one location.", flag=_RUN(), default="error"
    )
    censored: str | None = key(
        "How to read <0.01: below, half, limit, zero or missing.", "read", _READ()
    )
    detection_limit: float | dict[str, float] | None = key(
        "The limit of entries that state none, such as bdl.", "read", _READ(float)
    )
    negative_limits: bool | None = key("Read -0.01 as <0.01.", "read", _READ(bool))
    units: str | dict[str, str] | None = key(
        "Of the values, such as % or degC, where the file states none; or a table by variable.",
        flag=_READ(list[str], options.units_typed, help="Of the values, such as degC; or Cu=%."),
    )
    long_name: str | dict[str, str] | None = key("What the values are, for results and figures.")
    length_unit: Literal["m", "ft", "us-ft", "km"] | None = key(
        "Of x and y, where the file states none, and of the grid and the ranges.", "read", _READ()
    )
    error: str | dict[str, str] | None = key(
        "A column of standard deviations, or a table by variable."
    )


class Drillholes(Section):
    collar: str = key("The file of collars.", default=...)
    survey: str | None = key("The file of surveys.")
    intervals: str | list[str] = key("The files of assays and logs.", default=...)
    dip: Literal["auto", "positive", "negative", "from_vertical"] = key(
        "Which dips point down.", "read", default="auto"
    )
    max_dogleg: float | None = key("As in `xmg.read_drillholes`.", "read")
    columns: dict[str, str] | None = key(
        "The names of columns that are not found, by their role.", "read"
    )
    composite: float | None = key("The length; by default the commonest of the assays.")
    by: str | None = key("The column that composites break at; by default the domains.")
    unassayed: str | float | dict[str, str | float] | None = key(
        "What unassayed core holds: zero, missing or a value."
    )
    min_share: float | None = key(
        "The shortest composite to keep, as a part of the length.", "composite"
    )
    density: str | Literal[False] | None = key("The column that weights grades; `false` for none.")

    @property
    def tables(self) -> list[str]:
        return [self.intervals] if isinstance(self.intervals, str) else self.intervals


class Cap(Section):
    at: float | dict[str, float] | None = key("The cap, or a table by domain.", "cap")
    quantile: float | dict[str, float] | None = key("In its place, a quantile such as 0.99.", "cap")


class Decluster(Section):
    cell: Literal[False, "lowest", "highest"] | Lengths | dict[str, Lengths] | None = key(
        "A size or one an axis, a table by variable, or `false` for equal weights. "
        "A word picks the size by the mean that it gives.",
        "decluster",
    )
    offsets: int = key("The number of origins.", "decluster", default=5)
    weights: str | None = key("A column of your own weights.")


class Transform(Section):
    steps: list[str | dict[str, Any]] | None = key(
        'A chain, as in `["nscore", { type = "maf", lag = 30 }]`.'
    )
    ties: Literal["inequality", "middle", "random", "spatial"] | None = key(
        "How tied values, such as zeros, get their scores.", "fit"
    )
    smooth: bool | None = key(
        "Whether to smooth the table and give it tails; by default, unless a model is given.", "fit"
    )
    blend: bool | dict[str, list[float]] | None = key(
        "Whether to choose the table by likelihood, or its five weights by variable.", "fit"
    )
    zmin: float | dict[str, float] | None = key(
        "The limit of the lower tail, `-inf` for none, or a table by variable.", "fit"
    )
    zmax: float | dict[str, float] | None = key("That of the upper tail.", "fit")
    lower_tail: Any = key('`"linear"` or `["power", w]`.', "fit")
    upper_tail: Any = key('Those, or `["hyperbolic", w]`.', "fit")


class Variogram(Section):
    lag: float | None = key("The width of a lag class.")
    n_lags: int | None = key("Their number.")
    directions: Any = key("As in `xmg.variogram`.", default="auto")
    structures: list[str] | None = key(
        "Those to fit: spherical, exponential, gaussian, cubic, matern."
    )
    anisotropy: bool | None = key("Whether ranges vary with azimuth.")


class Search(Section):
    max_samples: int | Literal["all"] = key(
        "The most samples for a cell; for no limit, a word.", default=40
    )
    min_samples: int = key("A cell with fewer stays empty.", default=0)
    radius: Lengths | None = key("One, or one an axis.")
    angles: Lengths | None = key("The azimuth of the ellipsoid, or all three angles.")
    max_per_octant: int | None = key("The most from one octant.")
    max_per_hole: int | None = key("The most from one hole.")


class Gridded(Tabular):
    """A value for each cell, or shapes, from a file."""

    file: str = key("The file.", default=...)
    variable: str | None = key("Its variable or column, if it has several.")
    layer: str | None = key("Its layer, if it holds shapes.")


class Grid(Section):
    like: str | None = key("A raster or store whose grid and system the results take.", flag=_RUN())
    x: Axis | None = key("`[count, first centre, step]`.")
    y: Axis | None = key("Likewise.")
    z: Axis | None = key("Likewise.")
    step: Lengths | None = key("In their place, the cell size of a grid around the samples.")
    azimuth: float = key("Turns the grid clockwise about its first cell.", default=0.0)
    crs: str | int | None = key("Such as EPSG:32633; needs the `geo` extra.")
    chunks: dict[str, int] | None = key("Cells in a chunk, as in `{ x = 500, y = 500 }`.")
    mask: Gridded | None = key(
        '`{ file = "pit.csv", variable = "inside" }`, or a solid or polygons.',
        flag=_RUN(str, options.mask_typed, help="The cells to estimate: FILE, or VARIABLE=FILE."),
    )
    below: Gridded | None = key(
        'A surface or a grid of heights, as in `{ file = "site.dxf", layer = "topo" }`.'
    )
    above: Gridded | None = key("Likewise.")


class Domains(Tabular):
    column: str | None = key(
        "The samples' column of domains. Without it, they take that of their location."
    )
    file: str | None = key("The cells' domains: a file of cells, one solid, or polygons.")
    variable: str | None = key("Its variable, or the polygons' column.")
    layer: str | None = key("Its layer, if it holds shapes.")
    solids: dict[str, str | Gridded] | None = key(
        'In its place, as in `{ OX = "oxide.stl", FR = "fresh.stl" }`.'
    )


class Covariate(Gridded):
    name: str = key(
        "The samples' column of this name is used; without one, the file is read at the samples.",
        default=...,
    )
    categorical: bool = key("Whether its numbers are codes.", default=False)


class Kriging(Section):
    method: Literal["universal", "simple", "ordinary"] | None = key(
        "As in `MultiGaussian.fit`.", "fit"
    )
    cokriging: bool = key("Whether to fit one model of coregionalization.", "fit", default=False)
    shrinkage: bool | dict[str, dict[str, list[float]]] | None = key(
        "Whether covariates are shrunk lines and curves, or their priors by factor.", "fit"
    )
    local_variance: bool | None = key("Whether nearby errors scale the variance.", "fit")
    heavy_tails: bool | None = key(
        "Whether to widen the distributions for the uncertainty of the fit.", "fit"
    )
    block: bool | Lengths | None = key(
        "`true` for the mean of each cell, or the size of a block.", "krige"
    )
    discretisation: int | list[int] | None = key("A block's points along each axis.", "krige")
    information: bool | None = key(
        "Whether to say how well each cell is informed; by default for drill holes and classes.",
        "krige",
    )


class Validation(Section):
    enabled: bool = key("Whether to cross-validate.", default=True)
    folds: int | None = key("A number of random groups to leave out in turn.", "validate")
    by: Literal["hole", "sample"] | None = key("What is left out together.", "validate")
    block: Lengths | None = key("In its place, the size of squares to leave out.", "validate")
    refit: bool | list[str] | None = key(
        "Whether to fit again without each fold, or the choices to make again.", "validate"
    )


class Post(Section):
    quantiles: list[float] = key(
        "Probabilities between 0 and 1.", "post", _POST(list[float]), default=[0.1, 0.5, 0.9]
    )
    cutoffs: list[float] | dict[str, list[float]] | None = key(
        "Grades; for several variables also `{ Ni = [1.0] }`.",
        "post",
        _POST(
            list[str],
            options.cutoffs_typed,
            help="Grades; for one of several variables, as in Ni=1.0.",
        ),
    )
    cutoff_on: str | None = key(
        "The variable that the cutoffs apply to; the others are its by-products.",
        "post",
        _SEVERAL(),
    )
    within: list[float] = key(
        "Tolerances about the local mean, such as 0.15.", "post", _POST(list[float]), default=[]
    )
    method: str | None = key("How to integrate, as in `postmg` or `postmvmg`.", "post", _POST())
    points: int | None = key("How many points to integrate with.", "post", _POST(int))
    positions: str | None = key(
        "For one variable, with the method quantiles: hazen or weibull.", "post"
    )
    replicates: int | None = key(
        "For several variables. Above 1 gives the standard error of the mean.",
        "post",
        _SEVERAL(int),
    )
    seed: int | None = key("For their integration points.", "post", _SEVERAL(int))
    condition: dict[str, list[float]] | None = key(
        "Open ranges whose joint probability is wanted, as in `{ Ni = [1.0, inf] }`.", "post"
    )
    keep: dict[str, list[float]] | None = key(
        "Likewise, the ranges outside which points are left out.", "post"
    )
    density: float | Gridded | dict[str, float] | None = key(
        'A number, a table by domain, or `{ file = "density.zarr" }`. Without it there are volumes.'
    )
    density_units: str | None = key("Such as kg/m3 or lb/ft3; by default t/m3, or in 2D t/m2.")
    metal_units: str | dict[str, str] | None = key("As in `xmg.resource_table`.")


class Simulation(Section):
    realizations: int = key("Their number.", "simulate", default=...)
    seed: int = key("So that they can be repeated.", "simulate", default=...)
    method: Literal["sgs", "spectral"] = key("Sequential or spectral.", "simulate", default="sgs")
    shared_path: bool = key(
        "Whether each run of 100 sequential realizations follows one path.",
        "simulate values",
        default=True,
    )
    wide: bool | None = key(
        "As in `xmg.simulate`; by default for dense holes, unless a search is given.",
        "simulate values",
    )
    block: int | list[int] | None = key("Cells in a block, for `postsim.zarr` and the tonnages.")
    tree: list[Any] | None = key("Makes the value a category, and gives its tree.")


class Output(Section):
    folder: str | None = key("By default the recipe's name and `-results`, in the working folder.")
    dtype: Literal["float32", "float64"] | None = key("As in `xmg.to_zarr`.")
    shards: bool | dict[str, int] | None = key("Likewise.")
    exports: list[Export] = key(
        "Also write csv, geoeas, netcdf, geotiff or vtk.",
        flag=_RUN(list[str], name="export"),
        default=[],
    )
    report: bool = key("Whether to write `report.html`.", default=True)


class Recipe(Section):
    format: int = FORMAT
    title: str | None = None
    samples: Samples
    drillholes: Drillholes | None = None
    capping: dict[str, Cap] = Field(default={})
    decluster: Decluster = Decluster()
    transform: Transform = Transform()
    variogram: Variogram = Variogram()
    model: dict[str, Any] | None = None
    models: dict[str, dict[str, Any]] = Field(default={})
    search: Search = Search()
    grid: Grid = Grid()
    domains: Domains | None = None
    covariates: list[Covariate] = key(
        "A covariate and its raster: NAME=FILE.",
        flag=_RUN(list[str], options.covariates_typed, name="covariate"),
        default=[],
    )
    kriging: Kriging = Kriging()
    validation: Validation = Validation()
    post: Post = Post()
    classes: dict[str, dict[str, float]] = Field(default={})
    simulation: Simulation | None = None
    output: Output = Output()
    storage_options: dict[str, Any] = Field(default={})
    # Whether a run of format 1 or 2 saved it, when not every stated unit was used.
    _older: bool = False

    @property
    def is_older(self) -> bool:
        return self._older

    def as_older(self) -> "Recipe":
        copy = self.model_copy(deep=True)
        copy._older = True
        return copy

    @property
    def source(self) -> str:
        """Where the samples come from."""
        if self.drillholes and self.drillholes.tables:
            return self.drillholes.tables[0]
        return self.samples.file or str(self.samples.example)

    @property
    def categorical(self) -> bool:
        """Whether the value is a category, whose realizations are the whole job."""
        return bool(self.simulation and self.simulation.tree)

    def arguments(self, call: str) -> dict[str, Any]:
        """Those of all its sections."""
        sections = [section for _, section in self if isinstance(section, Section)]
        return dict(pair for section in sections for pair in section.arguments(call).items())


def declared_keys() -> Iterator[tuple[str | None, str, Key]]:
    """Each with its section, or None at the top of the recipe, and its name."""
    for name, declaration in Recipe.declared().items():
        yield None, name, declaration
    for section in Recipe.model_fields:
        kind = Recipe.subsection(section)
        if kind is not None and kind is not Covariate:
            for name, declaration in kind.declared().items():
                # Those that the domains inherit are about their own file.
                if kind is not Domains or name not in Tabular.model_fields:
                    yield section, name, declaration
