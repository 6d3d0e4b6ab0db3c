"""A few numbers in one vector register, for the loops that Numba compiles.

Numba vectorises only long loops, and ours run over the 8 corners of a cell or the 3 components of
a velocity. So this gives it LLVM's vectors as a type, with +, − and ×, and indexing. LLVM picks the
instructions that the processor has.

A count is given as a tuple of that length, which the compiler knows. Three numbers take four lanes.
"""

import operator
from collections.abc import Callable
from functools import partial
from typing import Any

import numba
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import lower_builtin, models, register_model, type_callable

from ...geometry.points import Array

Sized = tuple[int, ...]


def compiled(function: Callable[..., Any]) -> Any:
    """The machine code is kept for later runs, if there is a folder that Numba can write to."""
    jit = partial(numba.njit, function, fastmath=True, error_model="numpy")
    try:
        return jit(cache=True)
    except RuntimeError:
        return jit()


#: For the functions that write LLVM's code. Their callers leave out the first argument.
intrinsic: Any = numba.extending.intrinsic
#: For the short functions that the loops call.
inlined: Any = numba.njit(fastmath=True, error_model="numpy", forceinline=True)


class Lanes(types.Type):
    def __init__(self, dtype: Any, count: int) -> None:
        self.dtype, self.count = dtype, 4 if count == 3 else count
        super().__init__(f"Lanes({dtype} x {self.count})")


@register_model(Lanes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Lanes) -> None:
        number = manager.lookup(kind.dtype).get_value_type()
        super().__init__(manager, kind, ir.VectorType(number, kind.count))


@intrinsic
def zeros(_: Any, count: Any) -> Any:
    """In double precision."""
    kind = Lanes(types.float64, len(count))
    return kind(count), lambda context, *_: context.get_constant_null(kind)


@intrinsic
def load(_: Any, array: Any, row: Any, count: Any) -> Any:
    """``array[*row, :count]``, of a contiguous array."""
    kind = Lanes(array.dtype, len(count))

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        loaded = builder.load(_address(context, builder, signature, values), align=4)
        return _first(builder, loaded, kind.count)

    return (kind(array, row, count), generate) if array.layout == "C" else None


@intrinsic
def store(_: Any, array: Any, row: Any, count: Any, lanes: Any) -> Any:
    """``array[*row, :count] = lanes``"""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        vector = _converted(context, builder, values[3], lanes, Lanes(array.dtype, lanes.count))
        address = _address(context, builder, signature, values)
        builder.store(_first(builder, vector, len(count)), address, align=4)

    return (types.none(array, row, count, lanes), generate) if array.layout == "C" else None


@intrinsic
def put(_: Any, lanes: Any, lane: Any, number: Any) -> Any:
    """The same, but with this number in one lane."""

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        cast = context.cast(builder, values[2], number, lanes.dtype)
        return builder.insert_element(values[0], cast, values[1])

    return lanes(lanes, lane, number), generate


@inlined
def add(array: Array, row: Sized, count: Sized, lanes: Any) -> None:
    """``array[*row, :count] += lanes``"""
    store(array, row, count, load(array, row, count) + lanes)


@inlined
def times(lanes: Any, table: Array, index: Sized, rows: Sized, columns: Sized) -> Any:
    """``lanes @ table[*index]``, where that matrix has so many rows and columns."""
    total = lanes[0] * load(table, index + (0,), columns)
    for row in range(1, len(rows)):
        total = total + lanes[row] * load(table, index + (row,), columns)
    return total


@type_callable(operator.getitem)
def _type_of_a_lane(_: Any) -> Any:
    return lambda lanes, lane: lanes.dtype if isinstance(lanes, Lanes) else None


@lower_builtin(operator.getitem, Lanes, types.Integer)
def _lane(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return builder.extract_element(*values)


def _define(operation: Any, instruction: str) -> None:
    """The result has the precision of the finer vector. A number goes to all lanes."""

    def result(left: Any, right: Any) -> Lanes | None:
        vectors = [kind for kind in (left, right) if isinstance(kind, Lanes)]
        return max(vectors, key=lambda kind: kind.dtype.bitwidth, default=None)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs, kind = zip(values, signature.args, strict=True), signature.return_type
        operands = [_converted(context, builder, *pair, kind) for pair in pairs]
        return getattr(builder, instruction)(*operands, flags=("fast",))

    type_callable(operation)(lambda _: result)
    for kinds in ((Lanes, Lanes), (types.Number, Lanes)):
        lower_builtin(operation, *kinds)(generate)


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    """Of the row, from the first three arguments of `load` or `store`."""
    array, row, count = signature.args[:3]
    pairs = zip(cgutils.unpack_tuple(builder, values[1]), row, strict=True)
    index = [context.cast(builder, *pair, types.intp) for pair in pairs]
    index.append(context.get_constant(types.intp, 0))
    parts = context.make_array(array)(context, builder, values[0])
    first = cgutils.get_item_pointer(context, builder, array, parts, index)
    vector = ir.VectorType(context.get_value_type(array.dtype), len(count))
    return builder.bitcast(first, vector.as_pointer())


def _first(builder: Any, vector: Any, count: int) -> Any:
    """So many of its lanes, with zeros after the last."""
    order = ir.Constant(ir.VectorType(ir.IntType(32), count), list(range(count)))
    return builder.shuffle_vector(vector, ir.Constant(vector.type, None), order)


def _converted(context: Any, builder: Any, value: Any, kind: Any, wanted: Lanes) -> Any:
    vector = context.get_value_type(wanted)
    if not isinstance(kind, Lanes):
        number = context.cast(builder, value, kind, wanted.dtype)
        one = builder.insert_element(ir.Constant(vector, None), number, ir.IntType(32)(0))
        order = ir.Constant(ir.VectorType(ir.IntType(32), wanted.count), None)
        return builder.shuffle_vector(one, one, order)
    if kind.dtype == wanted.dtype:
        return value
    is_finer = wanted.dtype.bitwidth > kind.dtype.bitwidth
    return (builder.fpext if is_finer else builder.fptrunc)(value, vector)


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
