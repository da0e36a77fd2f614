"""The compiled kernel, as Python calls it. Each call releases the GIL, and does a bounded amount of work."""

import ctypes
import logging
import weakref
from ctypes import POINTER, c_char_p, c_double, c_int32, c_int64, c_uint64, c_void_p
from dataclasses import fields
from functools import cache
from importlib.util import find_spec
from typing import Any

import numpy as np

from pyomo_dc.algebra.arrays import Vector
from pyomo_dc.native.circuit import COMBINATIONS, FUNCTIONS, Circuit
from pyomo_dc.native.groups import Groups

_SECONDS_OF_WORK = 1e-9  # of one unit of the kernel's own count
_LARGEST_DENSE = 2500  # gates in the objective's products: 50 MB


class _Array(ctypes.Structure):
    _fields_ = (("name", c_char_p), ("data", c_void_p), ("length", c_int64), ("item_size", c_int64))


_VECTOR = np.ctypeslib.ndpointer(np.float64, ndim=1, flags="C")
_SIGNATURES: dict[str, tuple[Any, ...]] = {  # the result first
    "interface": (c_char_p,),
    "create": (c_void_p, POINTER(_Array), c_int64, POINTER(c_char_p)),
    "destroy": (None, c_void_p),
    "go_to": (None, c_void_p, _VECTOR),
    "restart": (None, c_void_p, _VECTOR, c_uint64, c_double),
    "tabu": (None, c_void_p, c_double, c_int32, c_double, c_double, c_double),
    "anneal": (None, c_void_p, c_double, c_double, c_double, c_double),
    "read_points": (None, c_void_p, _VECTOR, _VECTOR),
    "read_figure": (c_double, c_void_p, c_char_p),
}


def load(path: str) -> ctypes.CDLL:
    library = ctypes.CDLL(path)
    for name, (result, *arguments) in _SIGNATURES.items():
        function = getattr(library, name)
        function.restype, function.argtypes = result, arguments
    if library.interface().decode().split() != ["1", *COMBINATIONS, *FUNCTIONS]:
        raise OSError("it is from another version")
    return library


@cache
def installed() -> ctypes.CDLL | None:
    """The library that was built with the package. It says once if there is none."""
    try:
        if (spec := find_spec(f"{__package__}._kernel")) is None or spec.origin is None:
            raise OSError("it was not built")
        return load(spec.origin)
    except (OSError, AttributeError) as error:
        logging.getLogger("pyomo_dc").warning(
            f"pyomo_dc: the search goes without the moves 'tabu' and 'annealing', as their compiled kernel "
            f"cannot be loaded ({error}); `pip install -v` shows how it is built"
        )
        return None


class Kernel:
    """A walk on a circuit. It has a present point, and the best one since its last restart."""

    def __init__(self, library: ctypes.CDLL, circuit: Circuit, groups: Groups) -> None:
        self._library, self._size, self.decisions = library, len(circuit.constants), len(circuit.is_integer)
        self.has_sides = bool(np.isfinite([circuit.lower, circuit.upper])[:, self.decisions :].any())
        self._arrays = {  # the kernel reads them where they are
            name: np.ascontiguousarray(array, np.float64 if array.dtype.kind == "f" else np.int32).ravel()
            for name, array in _arrays(circuit, groups).items()
        }
        listed = [
            _Array(name.encode(), a.ctypes.data, a.size, a.itemsize) for name, a in self._arrays.items()
        ]
        fault = c_char_p()
        self._handle = library.create((_Array * len(listed))(*listed), len(listed), fault)
        if fault.value == b"memory":
            raise MemoryError
        if fault.value is not None:
            raise ValueError(f"the kernel refuses the circuit's {fault.value.decode()}")
        weakref.finalize(self, library.destroy, self._handle).atexit = False  # a thread may still walk

    def restart(self, decisions: Vector, rng: np.random.Generator, price: float = 1.0) -> None:
        """The `price` of a unit of violation is in typical changes of the objective."""
        self._library.restart(self._handle, self._checked(decisions), int(rng.integers(2**63)), price)

    def values_at(self, decisions: Vector) -> Vector:
        """Those of all gates. That is then the present point."""
        self._library.go_to(self._handle, self._checked(decisions))
        return self.points()[0]

    def tabu(self, seconds: float, breadth: int, tenure: float, growth: float, chain_share: float) -> None:
        """Each iteration tries `breadth` moves. Violated rows gain `growth` times their first weight."""
        self._library.tabu(self._handle, seconds / _SECONDS_OF_WORK, breadth, tenure, growth, chain_share)

    def anneal(self, seconds: float, temperature: float, growth: float, chain_share: float) -> None:
        """That share of the moves is followed by a chain of repairs."""
        self._library.anneal(self._handle, seconds / _SECONDS_OF_WORK, temperature, growth, chain_share)

    def points(self) -> tuple[Vector, Vector]:
        """The present values of all gates, and the best values of the decisions."""
        values, best = np.empty(self._size), np.empty(self.decisions)
        self._library.read_points(self._handle, values, best)
        return values, best

    def __getitem__(self, figure: str) -> float:
        """One of the FIGURES in kernel.c."""
        return float(self._library.read_figure(self._handle, figure.encode()))

    @property
    def seconds(self) -> float:
        """An estimate from all the work that it has counted, which repeats with the seed."""
        return self["work"] * _SECONDS_OF_WORK

    @property
    def seconds_a_trial(self) -> float:
        return self.seconds / max(self["trials"], 1)

    def _checked(self, decisions: Vector) -> Vector:
        if decisions.shape != (self.decisions,):
            raise ValueError(f"the circuit has {self.decisions} decisions, not {decisions.size}")
        return np.ascontiguousarray(decisions, float)


def _arrays(circuit: Circuit, groups: Groups) -> dict[str, Any]:
    hessian = circuit.hessian
    curved = int(hessian.indices.max(initial=-1)) + 1
    dense_size = curved if len(groups.counts) and curved <= _LARGEST_DENSE else 0  # swaps look up pairs
    return {
        **{
            part.name: np.asarray(getattr(circuit, part.name))
            for part in fields(circuit)
            if part.name != "hessian"
        },
        "hessian_starts": hessian.indptr,
        "hessian_gates": hessian.indices,
        "hessian_weights": hessian.data.astype(float, copy=False),
        "dense_hessian": hessian[:dense_size, :dense_size].toarray().astype(float, copy=False),
        "group_shape": np.array([*groups.table.shape, groups.is_permutation]),
        "group_of": groups.group_of,
        "slot_of": groups.slot_of,
        "group_table": groups.table,
    }
