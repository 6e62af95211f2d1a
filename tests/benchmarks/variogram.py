"""An omnidirectional variogram against R gstat, and the memory of a large one."""

import numpy as np

import xmg
from tests.benchmarks.common import drilling, gstat, peak_megabytes, seconds, show

values = drilling()
values = values.assign_coords(z=values.z * 10)  # as gstat gets them
own = seconds(lambda: xmg.variogram(values), 25)
show("xmg (s)", f"{own:.3f}")
cutoff = np.linalg.norm([np.ptp(values[name].values) for name in "xyz"]) / 3  # xmg's default
peer, found = gstat(f"variogram(v ~ 1, d, cutoff = {cutoff})", "r$gamma", 3)
if peer:
    show("gstat (s); times gstat", f"{peer:.2f}; {peer / own:.1f}", "at least 3")
    show(
        "largest gap from gstat", f"{np.abs(xmg.variogram(values).semivariance - found).max():.0e}"
    )
code = "import xmg; from tests.benchmarks.common import *; xmg.variogram(drilling(8000, 4472.0))"
show("200,000 samples, peak memory (MB)", f"{peak_megabytes(code):.0f}", "under 500")
