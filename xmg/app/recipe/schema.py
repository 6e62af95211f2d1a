"""What a recipe may say. docs/recipes.md explains each key."""

from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field

from xmg.core.version import FORMAT

Lengths = float | list[float]
Axis = Annotated[list[int | float], Field(min_length=3, max_length=3)]
Column = str | int | Literal[False] | None
Export = Literal["geoeas", "csv", "netcdf", "geotiff", "vtk"]


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True)

    def given(self, *names: str) -> dict[str, Any]:
        """Those of the keys that have a value, to pass on as arguments."""
        return {name: value for name in names if (value := getattr(self, name)) is not None}


class Tabular(Section):
    """How a table is read, of samples or of cells."""

    x: Column = None
    y: Column = None
    z: Column = None
    crs: str | int | None = None
    missing: Literal[False] | float | str | list[float | str] | None = None
    decimal: str | None = None
    text: list[str] | None = None
    encoding: str | None = None
    sheet: str | None = None


class Samples(Tabular):
    file: str | None = None
    example: Literal["clustered", "drillholes"] | None = None
    value: str | list[str] | None = None
    hole: Column = None
    to_crs: str | int | None = None
    where: dict[str, Any] | None = None
    unlocated: Literal["error", "drop"] | None = None
    duplicates: Literal["error", "mean"] = "error"
    censored: str | None = None
    detection_limit: float | dict[str, float] | None = None
    negative_limits: bool | None = None
    units: str | dict[str, str] | None = None
    length_unit: Literal["m", "ft", "us-ft", "km"] | None = None
    error: str | dict[str, str] | None = None


class Drillholes(Section):
    collar: str
    survey: str | None = None
    intervals: str | list[str]
    dip: Literal["auto", "positive", "negative", "from_vertical"] = "auto"
    max_dogleg: float | None = None
    columns: dict[str, str] | None = None
    composite: float | None = None
    by: str | None = None
    unassayed: str | float | dict[str, str | float] | None = None
    min_share: float | None = None
    density: str | Literal[False] | None = None

    @property
    def tables(self) -> list[str]:
        return [self.intervals] if isinstance(self.intervals, str) else self.intervals


class Cap(Section):
    at: float | dict[str, float] | None = None
    quantile: float | dict[str, float] | None = None


class Decluster(Section):
    cell: Literal[False, "lowest", "highest"] | Lengths | dict[str, Lengths] | None = None
    offsets: int = 5
    weights: str | None = None


class Transform(Section):
    steps: list[str | dict[str, Any]] | None = None
    ties: Literal["inequality", "middle", "random", "spatial"] | None = None
    smooth: bool | None = None
    zmin: float | dict[str, float] | None = None
    zmax: float | dict[str, float] | None = None
    lower_tail: Any = None
    upper_tail: Any = None


class Variogram(Section):
    lag: float | None = None
    n_lags: int | None = None
    directions: Any = "auto"
    structures: list[str] | None = None
    anisotropy: bool | None = None


class Search(Section):
    max_samples: int | Literal["all"] = 40
    min_samples: int = 0
    radius: Lengths | None = None
    angles: Lengths | None = None
    max_per_octant: int | None = None
    max_per_hole: int | None = None


class Gridded(Tabular):
    """A value for each cell, or shapes, from a file."""

    file: str
    variable: str | None = None
    layer: str | None = None


class Grid(Section):
    like: str | None = None
    x: Axis | None = None
    y: Axis | None = None
    z: Axis | None = None
    step: Lengths | None = None
    azimuth: float = 0.0
    crs: str | int | None = None
    chunks: dict[str, int] | None = None
    mask: Gridded | None = None
    below: Gridded | None = None
    above: Gridded | None = None


class Domains(Tabular):
    column: str | None = None
    file: str | None = None
    variable: str | None = None
    layer: str | None = None
    solids: dict[str, str | Gridded] | None = None


class Covariate(Gridded):
    name: str
    categorical: bool = False


class Kriging(Section):
    method: Literal["universal", "simple", "ordinary"] | None = None
    cokriging: bool = False
    local_variance: bool | None = None
    block: bool | Lengths | None = None
    discretisation: int | list[int] | None = None
    information: bool | None = None


class Validation(Section):
    enabled: bool = True
    folds: int | None = None
    by: Literal["hole", "sample"] | None = None


class Post(Section):
    quantiles: list[float] = Field(default=[0.1, 0.5, 0.9])
    cutoffs: list[float] | dict[str, list[float]] | None = None
    cutoff_on: str | None = None
    within: list[float] = Field(default=[])
    method: str | None = None
    points: int | None = None
    positions: str | None = None
    replicates: int | None = None
    seed: int | None = None
    condition: dict[str, list[float]] | None = None
    keep: dict[str, list[float]] | None = None
    density: float | Gridded | dict[str, float] | None = None
    metal_units: str | dict[str, str] | None = None


class Simulation(Section):
    realizations: int
    seed: int
    method: Literal["sgs", "spectral"] = "sgs"
    shared_path: bool = True
    wide: bool | None = None
    block: int | list[int] | None = None
    tree: list[Any] | None = None


class Output(Section):
    folder: str | None = None
    dtype: Literal["float32", "float64"] | None = None
    shards: bool | dict[str, int] | None = None
    exports: list[Export] = Field(default=[])
    report: bool = True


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
    covariates: list[Covariate] = Field(default=[])
    kriging: Kriging = Kriging()
    validation: Validation = Validation()
    post: Post = Post()
    classes: dict[str, dict[str, float]] = Field(default={})
    simulation: Simulation | None = None
    output: Output = Output()
    storage_options: dict[str, Any] = Field(default={})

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
