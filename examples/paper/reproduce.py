"""Reproduces the studies of Kilian, Cortinovis and Caron, "Anytime-valid, Bayes-assisted,
Prediction-Powered Inference", and measures each of its claims.

    python examples/paper/reproduce.py [--quick] [--data FOLDER] [--formulas paper refined] [--output figures]
"""

import argparse
import contextlib
import multiprocessing
import os
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from figures import over_bias, over_labels
from studies import Studies

CLASSICAL, PPI, TUNED = ("classical", "none"), ("ppi", "none"), ("ppi++", "none")


def assisted(estimator):
    return [(estimator, prior) for prior in "GLT"]


def ratio(result, curve, other):
    one, another = (result.width.sel(estimator=estimator, prior=prior) for estimator, prior in (curve, other))
    return one / another


def listed(values):
    return ", ".join(format(float(value), ".2f" if value < 1000 else ".0e") for value in values)


def worst_miscoverage(result, curves):
    return max(
        float(result.miscoverage.sel(estimator=estimator, prior=prior).max()) for estimator, prior in curves
    )


def by_scenario(result):
    return {str(name): result.sel(scenario=name) for name in result.scenario.values}


def noisy(studies, path):
    result, curves = studies.noisy(), [CLASSICAL, PPI, TUNED, ("ppi", "G"), ("ppi++", "G"), ("ppi++", "I")]
    over_labels(by_scenario(result), curves, path("noisy"))
    late = result.sel(n=slice(40, None))
    yield "noisy: PPI / classical at n = 500, by noise", listed(ratio(late, PPI, CLASSICAL).sel(n=500))
    yield "noisy: largest PPI++ / classical, by noise", listed(ratio(late, TUNED, CLASSICAL).max("n"))
    yield "noisy: largest PPI++ (G) / PPI++, by noise", listed(ratio(late, ("ppi++", "G"), TUNED).max("n"))
    yield (
        "noisy: PPI++ (I) / PPI++ at n = 40, 100, 500, 1000",
        listed(ratio(late, ("ppi++", "I"), TUNED)[0].sel(n=[40, 100, 500, 1000])),
    )
    yield "noisy: worst miscoverage", f"{worst_miscoverage(result, curves):.3f}"


def biased(studies, path):
    results, curves = studies.biased(), [CLASSICAL, PPI, *assisted("ppi"), ("ppi", "I")]
    over_bias(
        {f"df {df}, n = 100": each.width.sel(n=100) for df, each in results.items()}, curves, path("biased")
    )
    for df, result in results.items():
        for bias in (0.0, 1.2):
            ratios = [ratio(result, curve, PPI).sel(scenario=bias, n=100) for curve in assisted("ppi")]
            yield f"biased, df {df}: G, L, T / PPI at bias {bias:g}", listed(ratios)
    panels = by_scenario(studies.unbiased())
    over_labels(panels, curves, path("unbiased"))
    yield (
        "no bias: worst miscoverage at df 5, 10, inf",
        ", ".join(f"{worst_miscoverage(each, curves):.3f}" for each in panels.values()),
    )


def tuning(studies, path):
    results = studies.tuning()
    over_bias(
        {f"t_star {t_star}, n = 100": each.width.sel(n=100) for t_star, each in results.items()},
        [PPI, *assisted("ppi")],
        path("tuning"),
    )
    for prior, bias in (("none", 0.0), ("G", 0.0), ("G", 1.2)):
        widths = [
            each.width.sel(estimator="ppi", prior=prior, scenario=bias, n=100) for each in results.values()
        ]
        yield f"t_star 100, 500, 1000: width with prior {prior} at bias {bias:g}", listed(widths)


def multivariate(studies, path):
    result, curves = studies.multivariate(), [CLASSICAL, PPI, ("ppi", "G")]
    over_bias(
        {f"n = {n}": result.width.sel(n=n) / 2 for n in result.n.values},
        curves,
        path("multivariate"),
        "mean radius",
    )
    yield "d = 5: PPI / classical at n = 100, 250, 500", listed(ratio(result, PPI, CLASSICAL).sel(scenario=0))
    for bias in (0, 6):
        yield (
            f"d = 5: PPI (G) / PPI at bias {bias}",
            listed(ratio(result, ("ppi", "G"), PPI).sel(scenario=bias)),
        )
    yield "d = 5: worst miscoverage", f"{worst_miscoverage(result, curves):.3f}"


def real(results, estimator, extra, path):
    plain, panels = (estimator, "none"), {name: each.isel(scenario=0) for name, each in results.items()}
    curves = [CLASSICAL, plain, *assisted(estimator), *extra]
    over_labels(panels, curves, path)
    for name, result in panels.items():
        ends = result.sel(n=[result.n.max() / 5, result.n.max()], method="nearest")
        looks = f"at n = {int(ends.n[0])}, {int(ends.n[1])}"
        yield f"{name}: {estimator} / classical {looks}", listed(ratio(ends, plain, CLASSICAL))
        yield (
            f"{name}: G; L; T / {estimator} {looks}",
            "; ".join(listed(ratio(ends, curve, plain)) for curve in assisted(estimator)),
        )
        yield f"{name}: worst miscoverage", f"{worst_miscoverage(result, curves):.3f}"


def measure(studies, data, output):
    def path(name):
        return output / f"{name}-{studies.formulas}.png"

    for part in (noisy, biased, tuning, multivariate):
        yield from part(studies, path)
    if data is not None:
        yield from real(studies.real_means(data), "ppi++", [PPI, ("ppi++", "I")], path("real-means"))
        yield from real(studies.real_others(data), "ppi", [], path("real-others"))


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument(
        "--quick", action="store_true", help="a few runs of each study, to check that they work"
    )
    parser.add_argument("--data", type=Path, help="the folder of real data sets (see docs/paper.md)")
    parser.add_argument("--formulas", nargs="+", choices=("paper", "refined"), default=["paper"])
    parser.add_argument("--output", type=Path, default=Path("figures"))
    parser.add_argument("--workers", type=int, default=os.cpu_count())
    arguments = parser.parse_args()
    arguments.output.mkdir(parents=True, exist_ok=True)
    # JAX is not safe to fork.
    pool = ProcessPoolExecutor(arguments.workers, multiprocessing.get_context("spawn"))
    with contextlib.nullcontext() if arguments.quick or arguments.workers == 1 else pool as executor:
        columns = [
            dict(measure(Studies(each, arguments.quick, executor), arguments.data, arguments.output))
            for each in arguments.formulas
        ]
    rows = [["measure", *arguments.formulas], ["---"] * (1 + len(columns))]
    rows += [[name, *(column[name] for column in columns)] for name in columns[0]]
    table = "".join(f"| {' | '.join(row)} |\n" for row in rows)
    (arguments.output / "measures.md").write_text(table)
    print(table)


if __name__ == "__main__":
    main()
