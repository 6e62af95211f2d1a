"""MultiGaussian geostatistics on xarray, Dask and Zarr.

The public names are listed in ``__init__.pyi`` and load on first use, so that importing the
package costs no more than importing xarray.
"""

import lazy_loader

from xmg import accessor as _accessor  # noqa: F401  (registers .mg)
from xmg.core import version as _version

__version__ = _version.VERSION
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
