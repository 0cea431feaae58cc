"""Rebuild the paper's AIC table for the AGS counts, and show what its bound on c decides."""

import fastbranch as fb

PUBLISHED = {"ags-I": 653.4866, "ags-Ia": 677.9985, "ags-II": 543.7607, "ags-IIa": 576.5120}
PAIRS = [
    (("ags-I", "ags-Ia"), "clt"),
    (("ags-II", "ags-IIa"), "lln-averaged"),
    (("ags-II", "ags-IIa"), "lln"),
    (("ags-II", "ags-IIa"), "clt"),
]


def main() -> None:
    print("model    likelihood    paper's AIC  AIC here  with c up to 5000")
    for names, likelihood in PAIRS:
        aic = {}
        for most in (300, 5000):
            models = [fb.preset(name).with_parameters(c=(0, most)) for name in names]
            fits = fb.compare(models, fb.example("ags"), rng=0, likelihood=likelihood)
            aic |= {(fit.name, most): fit.aic if fit.converged else float("nan") for fit in fits}
        for name in names:
            paper = f"{PUBLISHED[name]:.2f}" if fb.preset(name).likelihood == likelihood else ""
            here, free = aic[name, 300], aic[name, 5000]
            print(f"{name:8} {likelihood:13} {paper:11}  {here:<8.2f}  {free:.2f}")


if __name__ == "__main__":
    main()
