"""Prints a pin of each dependency, and of those of the users' extras, at its declared floor."""

import tomllib
from pathlib import Path

if __name__ == "__main__":
    project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
    extras = project["optional-dependencies"]
    for_users = [needs for name, needs in extras.items() if name not in ("bench", "dev")]
    for needs in (project["dependencies"], *for_users):
        for requirement in needs:
            name, floor = requirement.partition(",")[0].split(">=")
            print(f"{name}=={floor}")
