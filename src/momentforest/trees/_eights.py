"""Comparing and moving eight rows in a few instructions.

A set of rows among the eight is a byte, with a bit for each. As in `_lanes`, LLVM lowers the vectors to
whatever the processor has.
"""

from collections.abc import Callable
from typing import Any, cast

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from momentforest.data._types import Floats, Ints
from momentforest.trees._lanes import start_of, vector_of

#: Eight row numbers fill 16 bytes, which x86 and ARM both reorder in one instruction.
ROW = np.uint16
MOST_ROWS = 2**16

_BYTE, _INDEX, _WORD = ir.IntType(8), ir.IntType(32), ir.IntType(64)
_BYTES = ir.VectorType(_BYTE, 16)
# For each set, the order of the 16 bytes that puts its rows first.
_MEMBERS = np.unpackbits(np.arange(256, dtype=np.uint8)[:, None], axis=1, bitorder="little")
_ORDERS = np.argsort(1 - _MEMBERS.repeat(2, axis=1), axis=1, kind="stable").astype(np.uint8)


def _comparison(compare: Callable[[Any, Any, Any], Any]) -> Callable[[Floats, Ints, int, float], int]:
    def define(_: Any, column: Any, rows: Any, first: Any, threshold: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            data = start_of(context, builder, column, values[0], types.float64)
            eight = builder.gep(start_of(context, builder, rows, values[1], types.uint16), [values[2]])
            numbers = [builder.load(builder.gep(eight, [_INDEX(lane)])) for lane in range(8)]
            picked = [builder.load(builder.gep(data, [builder.zext(row, _WORD)])) for row in numbers]
            sides = vector_of(builder, picked), vector_of(builder, [values[3]] * 8)
            return builder.zext(builder.bitcast(compare(builder, *sides), _BYTE), _WORD)

        return types.int64(column, rows, types.int64, types.float64), emit

    return cast(Callable[[Floats, Ints, int, float], int], intrinsic(define))


def _pack(_: Any, rows: Any, first: Any, chosen: Any, place: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data = start_of(context, builder, rows, values[0], types.uint16)
        source, target = (
            builder.bitcast(builder.gep(data, [values[i]]), _BYTES.as_pointer()) for i in (1, 3)
        )
        table = context.insert_const_bytes(builder.module, _ORDERS.tobytes(), "momentforest_orders")
        order = builder.load(builder.gep(builder.bitcast(table, _BYTES.as_pointer()), [values[2]]), align=1)
        eight = builder.load(source, align=2)
        moved = [builder.extract_element(eight, builder.extract_element(order, _INDEX(i))) for i in range(16)]
        builder.store(vector_of(builder, moved), target, align=2)
        return builder.add(values[3], builder.ctpop(values[2]))

    return types.int64(rows, types.int64, types.int64, types.int64), emit


#: `at_most(column, rows, first, threshold)` is the set of `rows[first : first + 8]` with such a value.
at_most = _comparison(lambda builder, a, b: builder.fcmp_ordered("<=", a, b))
at_most_or_missing = _comparison(lambda builder, a, b: builder.fcmp_unordered("<=", a, b))
#: `pack(rows, first, chosen, place)` copies a set of `rows[first : first + 8]` to `rows[place:]`, and returns
#: the place after it. It writes all eight, the chosen first.
pack = cast(Callable[[Ints, int, int, int], int], intrinsic(_pack))
