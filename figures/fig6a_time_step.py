"""Fig 6A: somatic learning collapses at long delays, and dendritic learning degrades gently."""

import matplotlib.pyplot as plt
from drawing import LOSS, SCENES_CAP, STEP, mark_cap, mark_published, plain_log, read, save, scope

from brian_dendbal import plots

losses, forms = read("scenes_time_step_losses").capped(SCENES_CAP), read("scenes_forms_losses")
figure, (scan, check) = plt.subplots(1, 2, figsize=(9, 3.7), width_ratios=(1.5, 1), sharey=True)
for scheme, rows in losses.by("scheme").items():
    colour = plots.scheme_colour(scheme)
    scan.plot(*rows.median_losses("dt_ms"), color=colour, label=f"{scheme}, median")
    scan.plot(rows["dt_ms"], rows["loss"], "o", color=colour, markersize=4, alpha=0.7)
scan.plot([], [], "ko", markersize=4, label="one seed")
mark_published(scan, "time_step")
mark_cap(scan, SCENES_CAP)
plain_log(scan, "x", [0.1, 0.3, 1, 3, 10])
scan.set(xlabel=STEP, ylabel=LOSS, title=scope(losses))
scan.legend(loc="center right")
for (form, rows), marker in zip(forms.by("form").items(), "o+", strict=True):
    colour = "k" if form == "stepwise" else plots.scheme_colour("somatic")
    check.plot(rows["dt_ms"], rows["loss"], marker, color=colour, markersize=9, label=f"somatic, {form}")
plain_log(check, "x", [0.1, 0.3, 1, 3, 10])
check.set(xlabel=STEP, title=f"both forms: {scope(forms)}")
check.legend(loc="lower right")
save(figure, __file__, "Fig 6A. Somatic learning collapses at long delays (200 neurons on scenes, at 5 Hz each)")
