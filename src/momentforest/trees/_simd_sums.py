"""Vector instructions for sums: adding `LANES` statistics at once.

numba vectorises loops only, and sums over scattered rows are none that it recognises. LLVM lowers these
vectors to whatever the processor has, and each lane's sum is the scalar one bit for bit.
"""

from collections.abc import Callable
from typing import Any, NewType, cast

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, register_model

from momentforest.core.types import Floats
from momentforest.trees._jit import as_int, inlined
from momentforest.trees.arrays import LANES

Lanes = NewType("Lanes", object)
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)


class _LanesType(types.Type):
    pass


_LANES = _LanesType("momentforest.Lanes")


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


def start_of(context: Any, builder: Any, kind: Any, array: Any, dtype: Any) -> Any:
    """LLVM's pointer to an array's first element."""
    if kind.dtype != dtype or kind.layout != "C":
        raise TypeError(f"Vectors come from a contiguous array of {dtype}.")
    return context.make_array(kind)(context, builder, array).data


def vector_of(builder: Any, elements: list[Any]) -> Any:
    vector = ir.VectorType(elements[0].type, len(elements))(None)
    for lane, element in enumerate(elements):
        vector = builder.insert_element(vector, element, ir.IntType(32)(lane))
    return vector


def _address(context: Any, builder: Any, kind: Any, array: Any, first: Any) -> Any:
    data = start_of(context, builder, kind, array, types.float64)
    return builder.bitcast(builder.gep(data, [first]), _VECTOR.as_pointer())


def _load(_: Any, array: Any, first: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, array, *values), align=8)

    return _LANES(array, types.int64), emit


def _store(_: Any, lanes: Any, array: Any, first: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store(values[0], _address(context, builder, array, *values[1:]), align=8)

    return types.void(_LANES, array, types.int64), emit


def _plus(_: Any, a: Any, b: Any) -> Any:
    return _LANES(_LANES, _LANES), lambda context, builder, signature, values: builder.fadd(*values)


def _times(_: Any, lanes: Any, factor: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.fmul(values[0], vector_of(builder, [values[1]] * LANES))

    return _LANES(_LANES, types.float64), emit


#: `load(array, first)` and `store(lanes, array, first)` count `first` through the flattened array.
load = cast(Callable[[Floats, int], Lanes], intrinsic(_load))
store = cast(Callable[[Lanes, Floats, int], None], intrinsic(_store))
plus = cast(Callable[[Lanes, Lanes], Lanes], intrinsic(_plus))
times = cast(Callable[[Lanes, float], Lanes], intrinsic(_times))


@inlined
def add_line(sums: Floats, into: int, statistics: Floats, line: int, copies: float) -> None:
    """`sums[into] += copies * statistics[line]`."""
    width = sums.shape[1]
    for first in range(0, width, LANES):
        own = times(load(statistics, as_int(line) * width + first), copies)
        place = as_int(into) * width + first
        store(plus(load(sums, place), own), sums, place)
