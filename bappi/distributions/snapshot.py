"""A private copy of a user's prior, so that later changes to their object change nothing here.

`copy.deepcopy` would share every function, with the variables that it closes over, and would fail on a lock.
So the copy goes through an in-memory pickle that copies closures, and passes by reference what must not or
cannot be copied. The same bytes tell whether two priors are in the same state. They are never stored.
"""

import io
import numbers
import pickle
import types
from dataclasses import dataclass, field

import jax
import numpy as np
import numpyro.distributions as dist
from numpyro.distributions.transforms import Transform

from bappi.distributions.jax_settings import traced
from bappi.distributions.nesting import is_numpyros

_PROTOCOL = 4
_PLAIN = (types.NoneType, bool, int, float, str, bytes, tuple, list, dict, set, np.ndarray)
_CODE = (type, types.ModuleType, types.CodeType, types.BuiltinFunctionType, np.ufunc, jax.Array)
# JAX's objects are immutable. A copy of one from the others would no longer reach whoever listens to it.
_SHARED_PACKAGES = {"jax", "jaxlib", "threading", "queue", "concurrent", "multiprocessing", "unittest"}
_DATA = (numbers.Number, np.ndarray, jax.Array, list, dict, dist.Distribution)


@dataclass(frozen=True)
class Snapshot:
    """A prior's state. Two snapshots are equal if they hold the same values and share the same objects."""

    content: bytes
    addresses: tuple[int, ...]
    shared: tuple[object, ...] = field(compare=False)

    def restored(self) -> dist.Distribution:
        return _Restorer(self).load()


def snapshot(prior: dist.Distribution) -> Snapshot:
    """The prior as it is now."""
    try:
        taken = _Copier().take(prior)
        taken.restored()
    except _Traced:
        raise traced("A parameter of the prior") from None
    except Exception:
        # Its own pickling code failed. The engines watch a shared prior, and refuse it once it has changed.
        return _Copier(also_shared=prior).take(prior)
    return taken


class _Traced(Exception):
    pass


class _Copier(pickle.Pickler):
    def __init__(self, also_shared: object = None) -> None:
        self.file = io.BytesIO()
        super().__init__(self.file, _PROTOCOL)
        self.shared: list[object] = []
        self.marked = set() if also_shared is None else {id(also_shared)}

    def take(self, prior: dist.Distribution) -> Snapshot:
        self.dump(prior)
        return Snapshot(self.file.getvalue(), tuple(map(id, self.shared)), tuple(self.shared))

    def persistent_id(self, value: object) -> int | None:
        """The place among the shared objects of one that is passed by reference."""
        if isinstance(value, jax.core.Tracer):
            raise _Traced
        if id(value) not in self.marked and _is_copied(value):
            return None
        self.shared.append(value)
        return len(self.shared) - 1

    def reducer_override(self, value: object) -> tuple[object, ...]:  # type: ignore[override]
        """How to rebuild what pickle would refuse, or would copy only in part."""
        if isinstance(value, types.FunctionType):
            self.marked.add(id(value.__globals__))
            parts = (value.__code__, value.__globals__, value.__name__, value.__defaults__, value.__closure__)
            extras = {"__kwdefaults__": value.__kwdefaults__, "__qualname__": value.__qualname__}
            return types.FunctionType, parts, extras | vars(value), None, None, _set_attributes
        if isinstance(value, types.CellType):
            # A cell is filled only after it is made, because a closure may refer to itself.
            is_empty = value == types.CellType()
            contents = {} if is_empty else {"cell_contents": value.cell_contents}
            return types.CellType, (), contents, None, None, _set_attributes
        if isinstance(value, types.MethodType):
            return types.MethodType, (value.__func__, value.__self__)
        if isinstance(value, dist.Distribution | Transform) and not is_numpyros(value):
            return _with_class_data(value)
        return NotImplemented


class _Restorer(pickle.Unpickler):
    def __init__(self, taken: Snapshot) -> None:
        super().__init__(io.BytesIO(taken.content))
        self.shared = taken.shared

    def persistent_load(self, place: int) -> object:
        return self.shared[place]


def _is_copied(value: object) -> bool:
    kind = type(value)
    if kind in _PLAIN or kind in (types.CellType, types.MethodType):
        return True
    if isinstance(value, types.FunctionType):
        return "<" in value.__qualname__  # A lambda or a nested function, as in "outer.<locals>.inner".
    is_sentinel = kind is object
    owns_a_resource = hasattr(kind, "__del__")
    if is_sentinel or owns_a_resource or isinstance(value, _CODE):
        return False
    if kind.__module__.partition(".")[0] in _SHARED_PACKAGES:
        return False
    try:
        return not isinstance(value.__reduce_ex__(_PROTOCOL), str)
    except Exception:
        return False


def _set_attributes(target: object, attributes: dict[str, object]) -> None:
    for name, value in attributes.items():
        setattr(target, name, value)


def _with_class_data(value: object) -> tuple[object, ...]:
    """The usual way to rebuild an object, with the numbers that its class holds made its own."""
    make, arguments, *rest = tuple(value.__reduce_ex__(_PROTOCOL))
    state = rest[0] if rest else ()
    if hasattr(value, "__setstate__") or not isinstance(state, dict | None):
        return make, arguments, *rest
    inherited: dict[str, object] = {}
    for kind in reversed(type(value).__mro__):
        inherited |= vars(kind)
    data = {name: item for name, item in inherited.items() if isinstance(item, _DATA) and name[0] != "_"}
    return make, arguments, data | (state or {}), *rest[1:]
