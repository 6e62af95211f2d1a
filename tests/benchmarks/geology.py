"""Domains from logs, folded veins and soft contacts, against their truth."""

import numpy as np

import xmg
from tests.benchmarks.common import one_thread, show
from tests.geology_studies import FoldedVein, GradualContact, Intrusion, wolfpass_rock
from tests.support import SHARED


def logs():
    rock, _ = wolfpass_rock()
    show("Wolfpass by its folds:", "right; Brier; worst share", "71%; 0.44; 4 points")
    for covariates in ([], ["depth"]):
        scores = xmg.validate_categories(rock, covariates=covariates, by="fold")
        worst = 100 * abs(scores.expected - scores.logged).max()
        show(f"covariates {covariates}", f"{scores.accuracy:.1%}; {scores.brier:.3f}; {worst:.1f}")


def totals():
    drawn, fixed, volumes = np.mean([Intrusion(seed).totals_held() for seed in range(10)], axis=0)
    show("80% intervals of 40 domains' volumes", f"{volumes:.0%}")
    show("80% intervals of 90 panels' metal: drawn domains; fixed", f"{drawn:.0%}; {fixed:.0%}")


def veins():
    show("R2 on a vein:", "on the map; intercepts; true surface", "0.9 of the last")
    for amplitude, dip in ((60, 0), (60, 90), (0, 0), (0, 60)):
        seeds = [FoldedVein(seed, dip, amplitude) for seed in range(4)]
        rows = [list(map(vein.r_squared, (None, "intercepts", vein.mesh()))) for vein in seeds]
        means = "; ".join(f"{mean:.3f}" for mean in np.mean(rows, axis=0))
        show(f"amplitude {amplitude}, dip {dip}", means)


def contacts():
    for name, soft in (("hard", None), ("soft", {("west", "east"): 40})):
        error, held = np.mean([GradualContact(seed).scores(soft) for seed in range(12)], axis=0)
        show(f"blocks near a {name} contact: RMSE; in 80%", f"{error**0.5:.3f}; {held:.1%}")


if __name__ == "__main__":
    one_thread()
    if SHARED.exists():
        logs()
    totals()
    veins()
    contacts()
