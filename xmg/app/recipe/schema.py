"""What a recipe may say. Each option is declared here, once."""

from collections.abc import Iterator
from functools import partial
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from xmg.app.recipe import options
from xmg.app.recipe.options import Flag, Key, Section, key
from xmg.core.version import FORMAT

Lengths = float | list[float]
Axis = Annotated[list[int | float], Field(min_length=3, max_length=3)]
Column = str | int | Literal[False] | None
# The code 0 would pass for `false`, unless it is a float and floats come first.
_AS_FLOAT = BeforeValidator(lambda code: float(code) if type(code) is int else code)
Codes = Annotated[float | str | list[float | str] | Literal[False], _AS_FLOAT]
Selection = Literal["perfect", "estimate"]
Export = Literal["geoeas", "csv", "netcdf", "geotiff", "vtk", "ascii", "surfer", "zmap"]

# A key's flag, by the commands that have it.
_RUN = partial(Flag, ("run",))
_READ = partial(Flag, ("run", "init"))
_POST = partial(Flag, ("postmg", "postmvmg"))
_SEVERAL = partial(Flag, ("postmvmg",))
_ASKED = partial(Flag, ("run", "postmg", "postmvmg"))
_COLUMN = _READ(str, options.column_typed)

_CHOSEN = "chosen from the data"


class Tabular(Section):
    """How a table is read, of samples or of cells."""

    x: Column = key(
        "The column of eastings: its name, or its number from 1.",
        "locate",
        _COLUMN,
        unset="found by its name",
    )
    y: Column = key(
        "The column of northings; `false` for a transect.",
        "locate",
        _COLUMN,
        unset="found by its name",
    )
    z: Column = key(
        "The column of heights; `false` for none.", "locate", _COLUMN, unset="found by its name"
    )
    crs: str | int | None = key(
        "The coordinate system of x and y, such as EPSG:4326.",
        "locate",
        _READ(),
        unset="that of the file",
    )
    missing: Codes | dict[str, Codes] | None = key(
        "Further codes for a missing value; `false` keeps -999 and below. Or a table by column, as "
        'in `{ SG = 0, "*" = "NS" }`.',
        "read",
        _READ(
            list[str],
            options.codes_typed,
            help="Further codes for a missing value, or SG=0 for one column; false keeps -999.",
        ),
        unset="blanks, and -999 and below",
    )
    decimal: str | None = key(
        "The decimal mark, where the file leaves it in doubt.",
        "read",
        _READ(),
        unset="told from the numbers",
    )
    text: list[str] | None = key(
        "Columns to keep as text.", "read", _READ(list[str]), unset="names and codes"
    )
    header: int | Literal[False] | None = key(
        "The line that has the columns' names, from 1; `false` if none has.",
        flag=_READ(str, options.column_typed),
        unset="found",
    )
    encoding: str | None = key(
        "The code page of a text file, such as cp1251.", flag=_READ(), unset="UTF-8, or a guess"
    )
    sheet: str | None = key(
        "The sheet of a workbook, or the layer of a GeoPackage.",
        flag=_READ(),
        unset="the only one with samples",
    )


class Samples(Tabular):
    file: str | None = key("The file of samples; or of stations by times, in NetCDF or Zarr.")
    example: Literal["clustered", "drillholes", "stations"] | None = key(
        "Generated samples, in place of a file."
    )
    value: str | list[str] | None = key(
        "The columns to estimate.", flag=_READ(list[str]), unset="the only column of values"
    )
    time: str | None = key(
        "The column of dates, which makes the samples a series of stations.",
        flag=_READ(),
        unset="none: they are one map",
    )
    hole: Column = key(
        "The column of hole names; `false` for none.", "locate", _COLUMN, unset="found by its name"
    )
    depth: str | list[str] | None = key(
        "For soil profiles: the column of depths, or those of the top and the bottom. They count "
        "from `z`, or else from 0.",
        "locate",
        _READ(list[str]),
    )
    to_crs: str | int | None = key(
        "A coordinate system to project the samples to. `auto` chooses one for degrees, and "
        "`map` also keeps distances on that map, however large the area.",
        "locate",
        _READ(),
        unset="`auto`",
    )
    where: dict[str, Any] | None = key(
        'The rows to keep, as in `{ date = "2024-06-01" }`.',
        "locate",
        _READ(list[str], options.selection_typed, help="Keep only these rows: NAME=VALUE."),
        unset="all",
    )
    unlocated: Literal["error", "drop"] | None = key(
        "What to do with rows that have no coordinates.", "locate", _READ(), unset="`error`"
    )
    duplicates: Literal["error", "mean"] = key(
        "What to do with samples of one domain at one location.", flag=_RUN(), default="error"
    )
    censored: str | None = key(
        "How to read <0.01: as below, half, limit, zero or missing.",
        "read",
        _READ(),
        unset="such entries are refused",
    )
    detection_limit: float | dict[str, float] | None = key(
        "The limit of detection of entries that state none, such as bdl.",
        "read",
        _READ(float),
        unset="that of the header or the column",
    )
    negative_limits: bool | None = key("Read -0.01 as <0.01.", "read", _READ(bool), unset="`false`")
    units: str | dict[str, str] | None = key(
        "The unit of the values, such as % or degC; or a table by variable.",
        flag=_READ(list[str], options.units_typed, help="Of the values, such as degC; or Cu=%."),
        unset="that of the header",
    )
    long_name: str | dict[str, str] | None = key(
        "What the values are, for results and figures.", unset="that of the header"
    )
    length_unit: Literal["m", "ft", "us-ft", "km"] | None = key(
        "The unit of x and y, of the grid and of the ranges.",
        "read",
        _READ(),
        unset="that of the file",
    )
    error: str | dict[str, str] | None = key(
        "The column with the standard deviation of each measurement, or a table by variable.",
        unset="exact samples",
    )


class Drillholes(Section):
    collar: str = key("The file of collars.", default=...)
    survey: str | None = key("The file of surveys.", unset="straight holes")
    intervals: str | list[str] = key("The files of assays and logs.", default=...)
    dip: Literal["auto", "positive", "negative", "from_vertical"] = key(
        "Which dips point down.", "read", default="auto"
    )
    max_dogleg: float | None = key(
        "The sharpest turn that is believed, in degrees over 30 metres or feet.",
        "read",
        unset="`45`",
    )
    columns: dict[str, str | Literal[False]] | None = key(
        'The names of columns that are not found, as in `{ hole = "DH", depth = "AT" }`; `false` '
        "for a `z`, `length` or `dip` that the collars lack.",
        "read",
        unset="the usual names",
    )
    header: int | dict[str, int] | None = key(
        "The line that has the columns' names; or a table by `collar`, `survey` and `intervals`.",
        "read",
        unset="found",
    )
    snap: float | None = key(
        "The longest overlap of two intervals that is mended, by starting the lower one later.",
        "read",
        unset="`0`",
    )
    faults: Literal["error", "drop_rows", "drop_holes"] | None = key(
        "Whether to refuse a database with faults, or to leave out their rows or their holes. "
        "`repairs.csv` lists every change.",
        "read",
        unset="`error`",
    )
    composite: float | None = key(
        "The length of a composite.", unset="the commonest length of the assays"
    )
    by: str | None = key("The column at whose contacts the composites break.", unset="the domains")
    unassayed: str | float | dict[str, str | float] | None = key(
        "What unassayed core holds: zero, missing or a grade; or a table by column.",
        unset="such core is refused",
    )
    min_share: float | None = key(
        "The shortest composite to keep, as a fraction of the length.", "composite", unset="`0.5`"
    )
    density: str | Literal[False] | None = key(
        "The column that weights grades; `false` for none.", unset="found by its name"
    )

    @property
    def tables(self) -> list[str]:
        return [self.intervals] if isinstance(self.intervals, str) else self.intervals


class Cap(Section):
    at: float | dict[str, float] | None = key("The cap, or a table by domain.", "cap")
    quantile: float | dict[str, float] | None = key(
        "A quantile such as 0.99, in place of `at`.", "cap"
    )


class Decluster(Section):
    cell: Literal[False, "lowest", "highest"] | Lengths | dict[str, Lengths] | None = key(
        "The declustering cell: a size, one for each axis, or a table by variable. `false` "
        "gives equal weights, and a word picks the size by the mean that it gives.",
        "decluster",
        unset="the spacing of the sparse areas",
    )
    offsets: int = key("The number of origins of the cells.", "decluster", default=5)
    weights: str | None = key("A column of your own weights, in place of declustering.")


class Transform(Section):
    steps: list[str | dict[str, Any]] | None = key(
        'The chain of transforms, as in `["nscore", { type = "maf", lag = 30 }]`.', unset=_CHOSEN
    )
    ties: Literal["inequality", "middle", "random", "spatial"] | None = key(
        "How tied values, such as zeros, get their scores.", "fit", unset=_CHOSEN
    )
    smooth: bool | None = key(
        "Whether to smooth the normal-score table and give it tails.",
        "fit",
        unset="`true`, unless a model is given",
    )
    blend: bool | dict[str, list[float]] | None = key(
        "Whether to choose the table by likelihood; or its five weights, by variable.",
        "fit",
        unset="`true` for the method `universal`, unless a model is given",
    )
    zmin: float | dict[str, float] | None = key(
        "The limit of the lower tail, or `-inf` for none; or a table by variable.",
        "fit",
        unset="set by the unit",
    )
    zmax: float | dict[str, float] | None = key(
        "The limit of the upper tail, or `inf` for none; or a table by variable.",
        "fit",
        unset="set by the unit",
    )
    lower_tail: Any = key(
        'The shape of the lower tail: `"linear"` or `["power", w]`.', "fit", unset="`linear`"
    )
    upper_tail: Any = key(
        'The shape of the upper tail: `"linear"`, `["power", w]` or `["hyperbolic", w]`.',
        "fit",
        unset="`linear`",
    )


class Variogram(Section):
    lag: float | None = key("The width of a lag class.", unset=_CHOSEN)
    n_lags: int | None = key("The number of lag classes.", unset=_CHOSEN)
    directions: Any = key(
        "Azimuths, or other directions as `xmg.variogram` takes them.", default="auto"
    )
    structures: list[str] | None = key(
        "The structures to fit: spherical, exponential, gaussian, cubic or matern.", unset=_CHOSEN
    )
    anisotropy: bool | None = key("Whether ranges vary with azimuth.", unset=_CHOSEN)


class Search(Section):
    max_samples: int | Literal["all"] = key("The most samples for a cell.", default=40)
    min_samples: int = key("A cell with fewer samples stays empty.", default=0)
    radius: Lengths | None = key("The search radius, or one for each axis.", unset="no limit")
    angles: Lengths | None = key(
        "The azimuth of the ellipsoid, or all three angles.",
        unset="`0` with a radius, or else the model's",
    )
    max_per_octant: int | None = key("The most samples from one octant.", unset="no limit")
    max_per_hole: int | None = key(
        "The most samples from one hole.",
        unset="chosen from the data if this section is left out, or else no limit",
    )


class CellTable(Tabular):
    """How a table of cells is read."""

    sizes: list[str] | None = key(
        "The columns of the blocks' sizes along x, y and z.", unset="found by their names"
    )


class Gridded(CellTable):
    """A value for each cell, or shapes, from a file."""

    file: str = key("The file.", default=...)
    variable: str | None = key("Its variable or column, if it has several.", unset="the only one")
    layer: str | None = key("Its layer, if it holds shapes.", unset="all")


class Grid(Section):
    like: str | None = key("A raster or store whose grid and system the results take.", flag=_RUN())
    x: Axis | None = key(
        "The axis to the east: `[count, first centre, step]`.", unset="around the samples"
    )
    y: Axis | None = key("The axis to the north.", unset="around the samples")
    z: Axis | None = key("The axis upward.", unset="around the samples")
    step: Lengths | None = key(
        "The cell size, or one for each axis, in place of `x`, `y` and `z`.", unset=_CHOSEN
    )
    azimuth: float = key("Turns the grid clockwise about its first cell, in degrees.", default=0.0)
    crs: str | int | None = key(
        "The grid's coordinate system, such as EPSG:32633.", unset="that of the samples"
    )
    chunks: dict[str, int] | None = key(
        "Cells in a chunk, as in `{ x = 500, y = 500 }`; and `time`, if there is one.",
        unset="up to a million",
    )
    mask: Gridded | None = key(
        'The cells to estimate, as in `{ file = "pit.csv", variable = "inside" }`. The file may'
        " hold a solid or polygons.",
        flag=_RUN(str, options.mask_typed, help="The cells to estimate: FILE, or VARIABLE=FILE."),
        unset="all",
    )
    below: Gridded | Literal["collars"] | None = key(
        "Keeps the ground below a surface, a grid of heights or scattered points, as in "
        '`{ file = "site.dxf", layer = "topo" }`; or below the `"collars"` of the drill holes.'
    )
    above: Gridded | None = key("Keeps the ground above one.")
    max_distance: float | None = key(
        "Keeps the cells within this distance of a sample.", unset="no limit"
    )


Followed = Literal["intercepts"] | Gridded


class Contact(Section):
    between: Annotated[list[str | int], Field(min_length=2, max_length=2)] = key(
        "The two domains.", default=...
    )
    distance: float | dict[str, float] = key(
        "How far from their contact they share samples; or a table by variable.", default=...
    )


class Domains(CellTable):
    column: str | None = key(
        "The samples' column of domains. With no `file` or `solids`, the cells' are predicted "
        "from it.",
        unset="the domain at their location",
    )
    file: str | None = key("The cells' domains: a file of cells, one solid, or polygons.")
    variable: str | None = key(
        "The file's variable, or the polygons' column.", unset="the only one"
    )
    layer: str | None = key("The file's layer, if it holds shapes.", unset="all")
    solids: dict[str, str | Gridded] | None = key(
        'A solid for each domain in place of `file`, as in `{ OX = "oxide.stl", FR = '
        '"fresh.stl" }`.'
    )
    same_lines: bool | None = key(
        "Whether all the solids are cut into cells as finely as the smallest needs, which is slow.",
        unset="`false`, but in a recipe of format 2 that holds its models",
    )
    groups: dict[str, list[str | int]] | None = key(
        'The codes of `column` that make one domain, as in `{ cover = ["SOIL", "SAPR"] }`.', "codes"
    )
    core_loss: list[str | int] | None = key(
        "Codes that say nothing of the rock, and take that of their neighbours down the hole.",
        "codes",
        unset="blanks, where the domains are predicted",
    )
    max_gap: float | None = key("The longest stretch that does so.", "codes", unset="`20`")
    threshold: float | list[float] | None = key(
        "Grades that part the domains, where `column` is a grade."
    )
    follow: Followed | None = key("A surface that the predicted domains follow, as in `[kriging]`.")
    model: dict[str, Any] | None = key(
        "The variogram model of the predicted domains' indicators.", unset=_CHOSEN
    )
    soft: list[Contact] | None = key(
        'Contacts across which samples are shared, as in `[{ between = ["oxide", "mixed"], '
        "distance = 20 }]`. A distance may be a table by variable.",
        unset="all are hard",
    )

    @property
    def is_predicted(self) -> bool:
        return self.file is None and not self.solids


class Covariate(Gridded):
    name: str = key(
        "The samples' column of this name is used; without one, the file is read at the samples.",
        default=...,
    )
    categorical: bool = key("Whether its numbers are codes.", default=False)


class Kriging(Section):
    method: Literal["universal", "simple", "ordinary"] | None = key(
        "Whether the mean is estimated once with the model, known, or estimated in each "
        "neighbourhood.",
        "fit",
        unset=_CHOSEN,
    )
    cokriging: bool = key("Whether to fit one model of coregionalization.", "fit", default=False)
    shrinkage: bool | dict[str, dict[str, list[float]]] | None = key(
        "Whether covariates are lines and curves that are drawn towards 0; or their priors, by "
        "factor.",
        "fit",
        unset="`true`, unless a model is given",
    )
    local_variance: bool | None = key(
        "Whether nearby errors scale the variance.", "fit", unset="`true`, unless a model is given"
    )
    heavy_tails: bool | None = key(
        "Whether to widen the distributions for the uncertainty of the fit.",
        "fit",
        unset="`true` with a local variance, unless a model is given",
    )
    block: bool | Lengths | None = key(
        "`true` for the mean over each cell, or the size of a block.",
        "krige",
        unset="each cell's centre",
    )
    discretisation: int | list[int] | None = key(
        "The number of a block's points along each axis.", "krige", unset="chosen from the range"
    )
    information: bool | None = key(
        "Whether to say how well each cell is informed.",
        "krige",
        unset="`true` for drill holes and classes",
    )
    quality: bool | None = key(
        "Whether to give each cell its slope of regression and its kriging efficiency.",
        unset="`false`",
    )
    follow: Followed | dict[str, Followed] | None = key(
        'A surface that the grades follow: `"intercepts"`, or a file as in '
        '`{ file = "vein.dxf" }`; or a table of those by domain.'
    )


class Validation(Section):
    enabled: bool = key("Whether to cross-validate.", default=True)
    folds: int | None = key(
        "A number of random groups to leave out in turn.",
        "validate",
        unset="one hole or sample at a time",
    )
    by: Literal["hole", "sample"] | None = key(
        "What is left out together.", "validate", unset="`hole`, if there are holes"
    )
    block: Lengths | None = key("The size of squares to leave out, in place of `by`.", "validate")
    refit: bool | list[str] | None = key(
        "Whether to fit again without each fold, or the choices to make again.",
        "validate",
        unset="`false`",
    )


class Post(Section):
    quantiles: list[float] = key(
        "The quantiles to give, as probabilities between 0 and 1.",
        "post",
        _ASKED(list[float]),
        default=[0.1, 0.5, 0.9],
    )
    cutoffs: list[float] | dict[str, list[float]] | None = key(
        "Cutoff grades; for several variables also `{ Ni = [1.0] }`.",
        "post",
        _ASKED(
            list[str],
            options.cutoffs_typed,
            help="Grades; for one of several variables, as in Ni=1.0.",
        ),
        unset="about six round numbers",
    )
    cutoff_on: str | dict[str, float] | None = key(
        "The variable that the cutoffs apply to; the others are its by-products. Or the factors "
        "of an equivalent grade, as in `{ Cu = 1, Au = 0.7 }`.",
        "post",
        Flag(
            ("run", "postmvmg"),
            str,
            options.factors_typed,
            help="The variable that the cutoffs apply to; or an equivalent grade: Cu=1,Au=0.7.",
        ),
        unset="each variable itself",
    )
    within: list[float] = key(
        "Tolerances about the local mean, such as 0.15.", "post", _ASKED(list[float]), default=[]
    )
    method: str | None = key(
        "How to integrate: fast, exact or quantiles for one variable; auto, qmc, mc or "
        "gauss-hermite for several.",
        "post",
        _POST(),
        unset="`fast` or `auto`",
    )
    points: int | None = key(
        "How many points to integrate with.", "post", _POST(int), unset="set by the method"
    )
    positions: str | None = key(
        "Where the method quantiles puts its points: hazen or weibull.", "post", unset="`hazen`"
    )
    replicates: int | None = key(
        "For several variables, how often to repeat a sampled integration. Above 1 measures its"
        " standard error.",
        "post",
        _SEVERAL(int),
        unset="`1`",
    )
    seed: int | None = key(
        "The seed of the integration points, for several variables.",
        "post",
        _SEVERAL(int),
        unset="`0`",
    )
    condition: dict[str, list[float]] | None = key(
        "Open ranges whose joint probability is wanted, as in `{ Ni = [1.0, inf] }`.", "post"
    )
    keep: dict[str, list[float]] | None = key(
        "Open ranges outside which integration points are left out.", "post", unset="all"
    )
    density: float | str | Gridded | dict[str, float] | None = key(
        'A number, a table by domain, `{ file = "density.zarr" }`, or the samples\' column of '
        "measurements to estimate it from.",
        unset="none: totals are volumes",
    )
    density_models: dict[str, dict[str, Any]] | None = key(
        'The variogram models of such a column, by domain, or `"*"` for all.', unset=_CHOSEN
    )
    density_units: str | None = key(
        "The unit of the density, such as kg/m3 or lb/ft3.", unset="t/m3, or in 2D t/m2"
    )
    metal_units: str | dict[str, str] | None = key(
        "The unit of metal: t, kg, g, oz or lb; or a table by variable.",
        unset="set by the grade's unit",
    )


class Resources(Section):
    selection: Selection | list[Selection] = key(
        "Whether `resources.csv` takes ore by its true grade or by its estimate; or both.",
        default="perfect",
    )
    groups: dict[str, list[str]] | None = key(
        'Classes that get a row together, in place of the total of all, as in `{ "M + I" = '
        '["Measured", "Indicated"] }`.'
    )
    quantiles: list[float] | None = key(
        "The ends of an interval for every row, such as `[0.1, 0.9]`."
    )
    realizations: int = key("The number of realizations behind those.", default=200)
    seed: int = key("Their random seed.", default=0)


class Zones(CellTable):
    file: str | None = key(
        "Polygons, one solid, or a file of cells with a label for each.",
        flag=_RUN(
            str, options.zones_typed, name="zones", help="Zones to total: FILE, or COLUMN=FILE."
        ),
    )
    variable: str | None = key(
        "The column that names the polygons, or the file's variable.",
        unset="the only one; for polygons, else their numbers from 1",
    )
    layer: str | None = key("The file's layer, if it holds shapes.", unset="all")
    solids: dict[str, str | Gridded] | None = key(
        'A solid for each zone in place of `file`, as in `{ Q1 = "q1.stl", Q2 = "q2.stl" }`.'
    )
    by: list[Literal["domain", "class"]] | None = key(
        "Labels of the results to total by. They are crossed with each other, and with a file of "
        "cells.",
        unset="none; with no file or solids, the whole grid is one zone",
    )
    realizations: int = key(
        "The number of realizations behind the intervals.", "zones", default=200
    )
    seed: int = key("Their random seed.", "zones", default=0)


class Series(Section):
    over: str | None = key(
        "Periods to give the mean of, and the times above each cutoff in: a frequency such as "
        "`YS` or `MS`, or `all`. They apply to any zones too.",
        "periods",
        _RUN(),
    )
    realizations: int = key(
        "The number of realizations behind the periods' intervals.", "periods", default=200
    )
    seed: int = key("Their random seed.", "periods", default=0)
    fitted: str | None = key(
        "A saved model, to which the samples are added as by `update`. The keys that say how to "
        "fit then play no part.",
        unset="that of the first run into the folder",
    )


class Simulation(Section):
    realizations: int = key("The number of realizations.", "simulate", default=...)
    seed: int = key("The random seed, with which they can be repeated.", "simulate", default=...)
    method: Literal["sgs", "spectral"] = key(
        "Sequential Gaussian simulation, or the spectral method for large grids.",
        "simulate",
        default="sgs",
    )
    shared_path: bool = key(
        "Whether each run of 100 sequential realizations follows one path.",
        "simulate values",
        default=True,
    )
    wide: bool | None = key(
        "Whether the mean is kriged from thousands of samples, and not from the search.",
        "simulate values",
        unset="`true` for dense holes, unless a search is given",
    )
    block: int | list[int] | None = key(
        "Cells in a block, for `postsim.zarr` and the tonnages.", unset="`1`"
    )
    tree: list[Any] | None = key(
        'Makes the value a category, and says which touch, as in `["cover", ["oxide", "fresh"]]`.'
    )


class Output(Section):
    folder: str | None = key(
        "The folder or URL for the results.",
        unset="the recipe's name and `-results`, in the working folder",
    )
    dtype: Literal["float32", "float64"] | None = key(
        "The precision of the stores. `float32` halves their size.", unset="`float64`"
    )
    shards: bool | dict[str, int] | None = key(
        "`true` cuts each chunk into smaller ones inside one file. Sizes such as `{ x = 4000 }`"
        " join chunks.",
        unset="`false`",
    )
    exports: list[Export] = key(
        "Further formats to write the results in.", flag=_RUN(list[str], name="export"), default=[]
    )
    skip_empty: bool | None = key(
        "Whether a CSV export leaves out the cells that have no estimate.", unset="`false`"
    )
    report: bool = key("Whether to write `report.html`.", default=True)


class Recipe(Section):
    format: int = key("The version of this layout.", default=FORMAT)
    title: str | None = key("The title of the report.", unset="the names of the values")
    samples: Samples
    drillholes: Drillholes | None = None
    capping: dict[str, Cap] = Field(default={})
    decluster: Decluster = Decluster()
    transform: Transform = Transform()
    variogram: Variogram = Variogram()
    model: dict[str, Any] | None = None
    models: dict[str, dict[str, Any]] = Field(default={})
    search: Search = Search()
    searches: dict[str, Search] = Field(default={})
    grid: Grid = Grid()
    domains: Domains | None = None
    covariates: list[Covariate] = key(
        "The covariates, each with its raster.",
        flag=_RUN(
            list[str],
            options.covariates_typed,
            name="covariate",
            help="A covariate and its raster: NAME=FILE.",
        ),
        default=[],
    )
    kriging: Kriging = Kriging()
    validation: Validation = Validation()
    post: Post = Post()
    classes: dict[str, dict[str, float]] = Field(default={})
    simulation: Simulation | None = None
    resources: Resources | None = None
    zones: Zones | None = None
    series: Series | None = None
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
                # Those that the domains and the zones inherit are about their own file.
                if kind not in (Domains, Zones) or name not in CellTable.model_fields:
                    yield section, name, declaration
