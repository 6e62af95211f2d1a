"""Write the generated inputs of domains.toml and s3.toml into a folder `data` beside them."""

from pathlib import Path

import xmg

folder = Path(__file__).with_name("data")
samples, truth = xmg.datasets.clustered()
samples.mg.to_csv(folder / "gold.csv", overwrite=True)
truth[["rock"]].mg.to_zarr(folder / "rock.zarr", overwrite=True)
print(f"Wrote {folder}")
