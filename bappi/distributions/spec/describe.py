"""From a distribution back to its spec, and to a line of text for summaries."""

import math

import jax
import numpy as np
import numpyro.distributions as dist
from numpyro.distributions.transforms import Transform
from scipy import special

from bappi.arrays import Array
from bappi.distributions.jax_settings import own_jax_settings, traced
from bappi.distributions.nesting import HURDLES, ZERO_INFLATED, walk
from bappi.distributions.ready import Hedged
from bappi.distributions.spec.families import Part, arguments_of
from bappi.distributions.supports import is_discrete

_LONGEST_SHOWN = 8


class _NoSpec(Exception):
    pass


def spec_of(prior: dist.Distribution) -> dict[str, object] | None:
    """The mapping that `parse_prior` turns into this prior, or None if it holds a user's class."""
    try:
        with own_jax_settings():
            return _spec(prior)
    except _NoSpec:
        return None


def _spec(part: Part) -> dict[str, object]:
    if type(part) is Hedged:
        return {"family": "hedged", "prior": _spec(part.prior), "share": part.share}
    if type(part) is dist.MixtureGeneral and not part.batch_shape:
        weights = np.asarray(part.mixing_distribution.probs).tolist()
        terms = zip(weights, part.component_distributions, strict=True)
        return {"mixture": [{"weight": weight, **_spec(component)} for weight, component in terms]}
    if type(part) in HURDLES + ZERO_INFLATED and any(map(_declares_otherwise, walk(part))):
        raise _NoSpec
    arguments = arguments_of(part)
    if arguments is None or type(part) is dist.MixtureGeneral:
        raise _NoSpec
    return {"family": type(part).__name__, **{name: _plain(value) for name, value in arguments.items()}}


def _declares_otherwise(part: dist.Distribution) -> bool:
    """Whether a mixture's support is discrete where its components are not, or the reverse.

    A spec cannot say so, and it decides whether a hurdle takes zero out of its base.
    """
    if type(part) is not dist.MixtureGeneral:
        return False
    return is_discrete(part) != all(map(is_discrete, part.component_distributions))


def _plain(argument: object) -> object:
    if isinstance(argument, list | tuple):
        return [_plain(item) for item in argument]
    if isinstance(argument, dist.Distribution | Transform):
        return _spec(argument)
    if isinstance(argument, jax.core.Tracer):
        raise traced("A parameter of the prior")
    return np.asarray(argument).tolist()


def describe(prior: dist.Distribution) -> str:
    """The prior in the text syntax, rounded and with long arrays left out."""
    if type(prior) is Hedged:
        return f"hedged({describe(prior.prior)}, share={prior.share:g})"
    spec = spec_of(prior)
    return type(prior).__name__ if spec is None else _text(spec)


def _text(spec: object) -> str:
    if isinstance(spec, list):
        if len(spec) > _LONGEST_SHOWN:
            return f"[{len(spec)} entries]"
        return f"[{', '.join(map(_text, spec))}]"
    if not isinstance(spec, dict):
        return f"{spec:.4g}"
    if "mixture" in spec:
        return " + ".join(
            f"{term['weight']:.4g}*" + ("({})" if "mixture" in term else "{}").format(_text(term))
            for term in spec["mixture"]
        )
    if (summary := _many_normals(spec)) is not None:
        return summary
    shown = [
        f"{name}={_text(value)}" if name in ("scale_tril", "low", "high") else _text(value)
        for name, value in spec.items()
        if name not in ("family", "weight")
    ]
    return f"{spec['family']}({', '.join(shown)})"


def _many_normals(spec: dict[str, dict[str, object]]) -> str | None:
    """Where a long mixture of scalar normals has its mass, since its entries cannot all be shown."""
    mixing = spec.get("mixing_distribution", {})
    normals = spec.get("component_distribution", {})
    if "probs" not in mixing or normals.get("family") != "Normal":
        return None
    fields = (mixing["probs"], normals["loc"], normals["scale"])
    weights, means, scales = np.broadcast_arrays(*(np.array(field, ndmin=2) for field in fields))
    coordinates = len(weights)
    size = weights.shape[-1]
    if size <= _LONGEST_SHOWN or weights.ndim > 2:
        return None
    if coordinates > 3:
        return f"mixture of {size} normals in each of {coordinates} coordinates"
    ranges = " and ".join(map(_central_range, weights, means, scales))
    return f"mixture of {size} normals, 90% in {ranges}"


def _central_range(weights: Array, means: Array, scales: Array) -> str:
    from scipy import optimize  # Slow to import.

    def excess(x: float, level: float) -> float:
        return weights @ special.ndtr((x - means) / scales) - level

    bracket = (means - 9 * scales).min(), (means + 9 * scales).max()
    low, high = (optimize.brentq(excess, *bracket, args=level, disp=False) for level in (0.05, 0.95))
    decimals = max(2, 1 - math.floor(math.log10(high - low or 1)))
    return f"[{low:.{decimals}f}, {high:.{decimals}f}]"
