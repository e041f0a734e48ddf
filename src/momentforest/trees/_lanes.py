"""Adding `LANES` statistics in one instruction.

numba vectorises loops only, and sums over scattered rows are none that it recognises. LLVM lowers these
vectors to whatever the processor has, and each lane's sum is the scalar one bit for bit.
"""

from collections.abc import Callable
from typing import Any, NewType, cast

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, register_model

from momentforest.data._types import Floats
from momentforest.trees._arrays import LANES
from momentforest.trees._jit import as_int, inlined

Lanes = NewType("Lanes", object)
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)


class _LanesType(types.Type):
    pass


_LANES = _LanesType("momentforest.Lanes")


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


def _address(context: Any, builder: Any, kind: Any, array: Any, first: Any) -> Any:
    if kind.dtype != types.float64 or kind.layout != "C":
        raise TypeError("Lanes come from contiguous arrays of float64.")
    data = context.make_array(kind)(context, builder, array).data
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
        factors = _VECTOR(None)
        for lane in range(LANES):
            factors = builder.insert_element(factors, values[1], ir.IntType(32)(lane))
        return builder.fmul(values[0], factors)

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
