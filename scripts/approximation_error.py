"""The approximate simulator against the exact one, on the total count at hour 36."""

from scipy import stats

import fastbranch as fb

WELLS = 20_000
RARE = {"p_r": 2.5e-5, "b_nu_s": 1.0, "nu_rs": 0.0, "b_beta_s": 0.7, "alpha_r": 0.2, "beta_r": 0.1}
SLOW = {"alpha_r": 0.05, "beta_r": 0.02, "nu_rs": 0.02, "alpha_s": 0.04, "beta_s": 0.02}
DRUG = {"b_beta_s": 0.85, "E_beta_s": 0.7, "b_nu_s": 1.05, "E_nu_s": 1.2, "c": 0, "p_r": 0.1}
# Wells with fewer cells are simulated exactly by either method.
CASES = [("50,000 cells", 50_000, {}), ("200,000 cells, 5 resistant", 200_000, RARE)]


def main() -> None:
    print(f"{WELLS} wells each; KS distances below {1.36 * (2 / WELLS) ** 0.5:.3f} are noise")
    for name, cells, change in CASES:
        args = (
            fb.preset("free-initial"),
            SLOW | DRUG | change,
            fb.Design([2], [0, 36], WELLS, cells),
        )
        exact, rough = (
            fb.simulate(*args, 0, method=m).count[1::2] for m in ("exact", "approximate")
        )
        print(
            f"{name:26} mean {rough.mean() / exact.mean() - 1:+.1%}  "
            f"sd {rough.std() / exact.std() - 1:+.1%}  "
            f"KS {stats.ks_2samp(exact, rough).statistic:.3f}"
        )


if __name__ == "__main__":
    main()
