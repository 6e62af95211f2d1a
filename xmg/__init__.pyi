from . import datasets as datasets
from .core.errors import InputError as InputError
from .core.errors import XmgWarning as XmgWarning
from .io.samples import read_samples as read_samples
from .io.store import open_zarr as open_zarr
from .io.store import to_zarr as to_zarr
from .kriging.krige import krige as krige
from .post.postmg import postmg as postmg
from .space.grids import grid as grid
from .space.grids import grid_around as grid_around
from .space.search import Search as Search
from .transforms.decluster import decluster as decluster
from .transforms.loading import load_transform as load_transform
from .transforms.normal_score import NormalScore as NormalScore
from .variography.model import Model as Model
from .variography.structures import Cubic as Cubic
from .variography.structures import Exponential as Exponential
from .variography.structures import Gaussian as Gaussian
from .variography.structures import Spherical as Spherical

__version__: str
