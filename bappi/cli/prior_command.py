"""`bappi prior`: what a prior means, before there are any data."""

import json
from argparse import Namespace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from bappi.arrays import Array
from bappi.cli.output import Output
from bappi.cli.request import Request
from bappi.distributions.hedge import hedged
from bappi.distributions.spec.describe import describe
from bappi.marginals.marginal import Marginal, marginal
from bappi.marginals.queries import coordinate_marginals, hedge_share, log_prior_density
from bappi.results.details import printable
from bappi.results.plots import literal, new_axes, save_plot
from bappi.study import bias_profile
from bappi.study.inputs import named_priors
from bappi.study.past_audits import spec_from_audits

if TYPE_CHECKING:
    import xarray
    from matplotlib.axes import Axes

_PROFILE_OPTIONS = ("alpha", "t_star", "pool_size", "prediction_sd", "dimension")
_SHOWN_BIASES = np.array([-1.5, -0.5, -0.3, -0.1, 0.0, 0.1, 0.3, 0.5, 1.5])


class _Entry(NamedTuple):
    """What is shown of one scalar prior. From `n` on, each field has a value for each label count."""

    name: str
    prior: str
    engine: str
    bias: Array
    density: Array
    n: Array
    width_ratio: Array
    break_even_below: Array
    break_even: Array
    worst_ratio: Array
    worst_bias: Array


def run(arguments: Namespace, request: Request) -> Output:
    if arguments.audits:
        return _learnt(arguments)
    if arguments.on:
        raise ValueError("--on chooses the units for --from. For a SPEC, write 'on_bias(SPEC)'.")
    if arguments.hedged:
        raise ValueError("--hedged wraps the prior of --from. For a SPEC, write 'hedged(SPEC)'.")
    if arguments.prediction_sd is not None and arguments.pool_size is None:
        raise ValueError("--prediction-sd matters only for a finite pool. Pass --pool-size too.")
    specs = list(arguments.specs)
    if arguments.prior_file:
        specs.append(request.options["prior"])
    if not specs:
        raise ValueError("no prior was given. Name one, as in: bappi prior 'hedged()'")
    priors: dict[str, Marginal] = {}
    engines: dict[str, str] = {}
    for name, whole in named_priors(specs).items():
        assert whole is not None
        parts = {name: whole} if arguments.dimension else _by_coordinate(name, whole)
        priors |= parts
        engines |= dict.fromkeys(parts, whole.method)
    options = {name: value for name in _PROFILE_OPTIONS if (value := getattr(arguments, name)) is not None}
    profile = bias_profile(priors, arguments.n, **options)
    entries = [_entry(name, prior, engines[name], profile.sel(prior=name)) for name, prior in priors.items()]
    if arguments.plot is not None:
        save_plot(lambda: _plot(priors, profile), arguments.plot)
    text = "\n\n".join([*map(_text, entries), _note(arguments)])
    return Output(text, fields={"priors": [entry._asdict() for entry in entries]})


def _learnt(arguments: Namespace) -> Output:
    """The spec alone, so that it can be sent to a file."""
    if arguments.specs or arguments.prior_file or arguments.plot:
        raise ValueError(
            "--from prints a spec and nothing else. Save it to a file, and then show it with --prior-file."
        )
    spec = spec_from_audits(arguments.audits, arguments.on or "standardised")
    if arguments.hedged:
        spec = {"family": "hedged", "prior": spec}
    return Output(json.dumps(spec), fields={"prior": spec})


def _by_coordinate(name: str, whole: Marginal) -> dict[str, Marginal]:
    if not (shape := whole.prior.shape()):
        return {name: whole}
    parts = coordinate_marginals(whole, shape[0])
    if (share := hedge_share(whole)) is not None:
        parts = [marginal(hedged(part.prior, share=share)) for part in parts]
    return {f"{name}, coordinate {index}": part for index, part in enumerate(parts)}


def _density(prior: Marginal, biases: Array) -> Array:
    """Of the first coordinate, if there are several."""
    shape = prior.prior.shape()
    return np.exp(log_prior_density(coordinate_marginals(prior, shape[0] if shape else 1)[0], biases))


def _note(arguments: Namespace) -> str:
    pool = "an exact pool" if arguments.pool_size is None else f"a pool of {arguments.pool_size:,} rows"
    note = f"Bias is in standard deviations. Widths are relative to no prior, with {pool}."
    if arguments.dimension is None:
        return note
    return (
        f"{note} They are per axis, for {arguments.dimension} means with the same bias; the density "
        "is that of the first mean."
    )


def _entry(name: str, prior: Marginal, engine: str, profile: "xarray.Dataset") -> _Entry:
    figures = ("n", "break_even_below", "break_even", "worst_ratio", "worst_bias")
    return _Entry(
        name=name,
        prior=describe(prior.prior),
        engine=engine,
        bias=_SHOWN_BIASES,
        density=_density(prior, _SHOWN_BIASES),
        width_ratio=profile.width_ratio.sel(bias=_SHOWN_BIASES).values,
        **{figure: profile[figure].values for figure in figures},
    )


def _text(entry: _Entry) -> str:
    def row(title: str, values: Array, form: str) -> str:
        return f"  {title:<18}" + "".join(f"{value:>10{form}}" for value in values)

    lines = [
        printable(entry.name),
        f"  {entry.prior}; engine: {entry.engine}",
        row("bias", entry.bias, "g"),
        row("density", entry.density, ".3g"),
    ]
    for n, ratios in zip(entry.n, entry.width_ratio, strict=True):
        lines.append(row(f"width at n = {n}", ratios, ".2f"))
    for index, n in enumerate(entry.n):
        low, high = entry.break_even_below[index], entry.break_even[index]
        helps = "never helps" if np.isnan(low) else f"helps from bias {low:.3f} to {high:.3f} (break-even)"
        worst = f"worst {entry.worst_ratio[index]:.2f} at bias {entry.worst_bias[index]:g}"
        lines.append(f"  at n = {n}: {helps}; {worst}")
    return "\n".join(lines)


def _plot(priors: dict[str, Marginal], profile: "xarray.Dataset") -> "Axes":
    density, *others = new_axes(1 + profile.sizes["n"])
    grid = np.linspace(-1.5, 1.5, 1201)
    for name, prior in priors.items():
        density.plot(grid, _density(prior, grid), label=literal(name))
    density.set(xlabel="standardised bias", ylabel="prior density", yscale="log", ylim=(1e-4, 1e2))
    profile.plot(others)
    return density
