"""Vector instructions for routing: comparing and moving eight rows at once.

A set of rows among the eight is a byte, with a bit for each.
"""

from collections.abc import Callable
from typing import Any, cast

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from momentforest.core.types import Floats, Ints
from momentforest.trees._jit import target_features
from momentforest.trees._simd_sums import start_of, vector_of

#: Eight row numbers fill 16 bytes, which x86 and ARM both reorder in one instruction.
ROW = np.uint16
MOST_ROWS = 2**16

_BYTE, _WORD = ir.IntType(8), ir.IntType(64)
_BYTES = ir.VectorType(_BYTE, 16)
# For each set, the order of the 16 bytes that puts its rows first.
_MEMBERS = np.unpackbits(np.arange(256, dtype=np.uint8)[:, None], axis=1, bitorder="little")
_ORDERS = np.argsort(1 - _MEMBERS.repeat(2, axis=1), axis=1, kind="stable").astype(np.uint8)


def _load_eight(builder: Any, first: Any) -> list[Any]:
    return [builder.load(builder.gep(first, [_WORD(lane)])) for lane in range(8)]


def _comparison(compare: Callable[[Any, Any, Any], Any]) -> Callable[[Floats, Ints, int, float], int]:
    def define(_: Any, column: Any, rows: Any, first: Any, threshold: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            data = start_of(context, builder, column, values[0], types.float64)
            eight = builder.gep(start_of(context, builder, rows, values[1], types.uint16), [values[2]])
            numbers = [builder.zext(row, _WORD) for row in _load_eight(builder, eight)]
            picked = [builder.load(builder.gep(data, [row])) for row in numbers]
            sides = vector_of(builder, picked), vector_of(builder, [values[3]] * 8)
            return builder.zext(builder.bitcast(compare(builder, *sides), _BYTE), _WORD)

        return types.int64(column, rows, types.int64, types.float64), emit

    return cast(Callable[[Floats, Ints, int, float], int], intrinsic(define))


def _shuffle_instruction(triple: str) -> str | None:
    """The processor's way to reorder 16 bytes. LLVM's portable form can make routing 7 times slower."""
    if triple.startswith(("aarch64", "arm64")):
        return "llvm.aarch64.neon.tbl1.v16i8"
    return "llvm.x86.ssse3.pshuf.b.128" if "+ssse3" in target_features() else None


def _shuffle(context: Any, builder: Any, instruction: str, source: Any, chosen: Any, target: Any) -> None:
    table = context.insert_const_bytes(builder.module, _ORDERS.tobytes(), "momentforest_orders")
    source, target, table = (builder.bitcast(each, _BYTES.as_pointer()) for each in (source, target, table))
    eight, order = builder.load(source, align=2), builder.load(builder.gep(table, [chosen]), align=1)
    shuffle = builder.module.declare_intrinsic(instruction, fnty=ir.FunctionType(_BYTES, [_BYTES] * 2))
    builder.store(builder.call(shuffle, [eight, order]), target, align=2)


def _one_by_one(builder: Any, source: Any, chosen: Any, target: Any) -> None:
    """Writing every row, and stepping past only the chosen, needs no branch."""
    for lane, row in enumerate(_load_eight(builder, source)):
        builder.store(row, target)
        target = builder.gep(target, [builder.and_(builder.lshr(chosen, _WORD(lane)), _WORD(1))])


def _pack(_: Any, rows: Any, first: Any, chosen: Any, place: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data = start_of(context, builder, rows, values[0], types.uint16)
        move = builder.gep(data, [values[1]]), values[2], builder.gep(data, [values[3]])
        if instruction := _shuffle_instruction(builder.module.triple):
            _shuffle(context, builder, instruction, *move)
        else:
            _one_by_one(builder, *move)
        return builder.add(values[3], builder.ctpop(values[2]))

    return types.int64(rows, types.int64, types.int64, types.int64), emit


#: `at_most(column, rows, first, threshold)` is the set of `rows[first : first + 8]` with such a value.
at_most = _comparison(lambda builder, a, b: builder.fcmp_ordered("<=", a, b))
at_most_or_missing = _comparison(lambda builder, a, b: builder.fcmp_unordered("<=", a, b))
#: `pack(rows, first, chosen, place)` copies a set of `rows[first : first + 8]` to `rows[place:]`, and returns
#: the place after it. The rest of the eight places from `place` may get others of these rows.
pack = cast(Callable[[Ints, int, int, int], int], intrinsic(_pack))
