"""Write the generated inputs of the recipes into a folder `data` beside them."""

from pathlib import Path

import xmg

folder = Path(__file__).with_name("data")
samples, truth = xmg.datasets.clustered()
samples.mg.to_csv(folder / "gold.csv", overwrite=True)
truth[["rock"]].mg.to_zarr(folder / "rock.zarr", overwrite=True)

database = xmg.datasets.drilling()
for name in ("collar", "survey", "assay", "lithology"):
    getattr(database, name).to_csv(folder / f"{name}.csv", index=False)
corners = [f"v {x} {y} {z}\n" for x, y, z in database.solid.vertices]
faces = [f"f {a} {b} {c}\n" for a, b, c in database.solid.faces + 1]
(folder / "lens.obj").write_text("".join(corners + faces))
print(f"Wrote {folder}")
