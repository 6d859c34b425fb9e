"""Vectors and raw pointers for numba, behind plain names.

They compile to LLVM's generic vector operations, so they are right on any CPU and fast on one with wide registers.
Nothing here checks a bound. A `Pointer` is indexed like an array, but a negative index does not wrap around.
"""

import operator
from collections.abc import Callable
from typing import Any, TypeAlias

from llvmlite import ir
from numba import config, types
from numba.core import cgutils, codegen
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import intrinsic, lower_builtin, models, register_model

Vector: TypeAlias = Any
Pointer: TypeAlias = Any
_I32, _I64 = ir.IntType(32), ir.IntType(64)
MASKED_LANES = (
    16 if "+avx512f" in (codegen.get_host_cpu_features() if config.CPU_FEATURES is None else config.CPU_FEATURES) else 8
)
"""The lanes of 32 bits for code with many conditions. Without AVX-512's mask registers, the compiler packs and unpacks
every condition of sixteen lanes, which costs more than running the code twice."""


class VectorType(types.Type):  # type: ignore[misc]
    def __init__(self, dtype: Any, lanes: int) -> None:
        self.dtype, self.lanes = dtype, lanes
        super().__init__(f"Vector({dtype}, {lanes})")


@register_model(VectorType)
class _VectorModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, vector: VectorType) -> None:
        super().__init__(manager, vector, ir.VectorType(manager.lookup(vector.dtype).get_value_type(), vector.lanes))


def _operation(typer: Callable[..., Any]) -> Callable[..., Any]:
    """Define an intrinsic. `typer` takes a context and the arguments' types, and returns what `_emit` does."""
    return intrinsic(prefer_literal=True)(typer)  # type: ignore[no-any-return]


def _emit(signature: Any, build: Callable[..., Any]) -> Any:
    """Pair a signature with its code. `build` takes an IR builder and the arguments' values."""

    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        value = build(builder, *arguments)
        return context.get_dummy_value() if signature.return_type == types.void else value

    return signature, generate


def _call(builder: Any, name: str, result: Any, *arguments: Any) -> Any:
    """Call an LLVM intrinsic that is overloaded on the type of its first argument."""
    kind = arguments[0].type
    suffix = f"v{kind.count}{kind.element.intrinsic_name}" if isinstance(kind, ir.VectorType) else kind.intrinsic_name
    signature = ir.FunctionType(result, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, f"llvm.{name}.{suffix}"), arguments)


def _shuffle(builder: Any, first: Any, second: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(first, second, ir.Constant(ir.VectorType(_I32, len(order)), order))


def _spread(builder: Any, scalar: Any, lanes: int) -> Any:
    vector = builder.insert_element(ir.Constant(ir.VectorType(scalar.type, lanes), None), scalar, _I32(0))
    return _shuffle(builder, vector, vector, [0] * lanes)


def _address(builder: Any, base: Any, index: Any, kind: Any) -> Any:
    return builder.bitcast(builder.gep(base, [index]), kind.as_pointer())


def _is_float(vector: VectorType) -> bool:
    return isinstance(vector.dtype, types.Float)


@_operation
def pointer(_: Any, array: Any) -> Any:
    """Point to the first element of a C-contiguous array."""

    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        return context.make_array(array)(context, builder, arguments[0]).data

    return (types.CPointer(array.dtype)(array), generate) if array.layout == "C" else None


@_operation
def moved(_: Any, base: Any, count: Any) -> Any:
    """Return the pointer `count` elements on."""
    return _emit(base(base, types.int64), lambda builder, base, count: builder.gep(base, [count]))


@_operation
def is_set(_: Any, flag: Any) -> Any:
    """Say whether an int32 that another thread writes is nonzero."""
    return _emit(
        types.boolean(flag),
        lambda builder, flag: builder.icmp_signed("!=", builder.load_atomic(flag, "monotonic", 4), _I32(0)),
    )


@_operation
def keep_apart(_: Any) -> Any:
    """Keep the calling helper a function of its own, so that a hot loop around its call has all the registers."""

    def build(builder: Any) -> None:
        builder.function.attributes.discard("alwaysinline")  # A helper inherits this from its first caller.
        builder.function.attributes.add("noinline")

    return _emit(types.void(), build)


@_operation
def prefetch(_: Any, base: Any, index: Any) -> Any:
    """Start bringing base[index] into the cache. The address need not be valid."""

    def build(builder: Any, base: Any, index: Any) -> None:
        address = _address(builder, base, index, ir.IntType(8))
        signature = ir.FunctionType(ir.VoidType(), [address.type, _I32, _I32, _I32])
        function = cgutils.get_or_insert_function(builder.module, signature, "llvm.prefetch.p0")
        builder.call(function, [address, _I32(0), _I32(3), _I32(1)])  # The flags mean: read, keep close, data.

    return _emit(types.void(base, types.int64), build)


@_operation
def bits_at(_: Any, words: Any, position: Any) -> Any:
    """Return at least 57 bits of a packed string, from `position` on, in one load."""

    def build(builder: Any, words: Any, position: Any) -> Any:
        data = builder.bitcast(words, ir.IntType(8).as_pointer())
        word = builder.load(_address(builder, data, builder.ashr(position, _I64(3)), _I64), align=1)
        return builder.lshr(word, builder.and_(position, _I64(7)))

    return _emit(types.int64(words, types.int64), build)


@_operation
def shift_down(_: Any, value: Any, count: Any) -> Any:
    """Return a logical right shift of an int64."""
    return _emit(types.int64(types.int64, types.int64), lambda builder, value, count: builder.lshr(value, count))


@_operation
def choose(_: Any, condition: Any, chosen: Any, otherwise: Any) -> Any:
    """Return `chosen if condition else otherwise` for int64, as a conditional move that the compiler keeps."""

    def build(builder: Any, *arguments: Any) -> Any:
        value = builder.select(*arguments)
        value.set_metadata("unpredictable", builder.module.add_metadata([]))
        return value

    return _emit(types.int64(types.boolean, types.int64, types.int64), build)


@_operation
def lowest_bit(_: Any, value: Any) -> Any:
    """Return the place of the lowest bit that is set, in an int64 or in each lane of a vector."""
    kind = value if isinstance(value, VectorType) else types.int64
    return _emit(kind(kind), lambda builder, v: _call(builder, "cttz", v.type, v, cgutils.false_bit))


@_operation
def highest_bit(_: Any, value: Any) -> Any:
    """Return the place of the highest bit that is set, in an int64 or in each lane of a vector."""
    kind, number = (value, value.dtype) if isinstance(value, VectorType) else (types.int64, types.int64)
    return _emit(
        kind(kind),
        lambda builder, v: builder.sub(
            ir.Constant(v.type, number.bitwidth - 1), _call(builder, "ctlz", v.type, v, cgutils.false_bit)
        ),
    )


@_operation
def ones_in(_: Any, word: Any) -> Any:
    """Count the bits that are set in 64, in one instruction."""
    return _emit(types.int64(types.uint64), lambda builder, value: _call(builder, "ctpop", _I64, value))


@_operation
def parities(_: Any, masks: Any, register: Any) -> Any:
    """Return an integer whose bit i is the parity of `register & masks[i]`, for four 64-bit masks."""

    def build(builder: Any, masks: Any, register: Any) -> Any:
        kind = ir.VectorType(_I64, 4)
        taps = builder.and_(
            builder.load(builder.bitcast(masks, kind.as_pointer()), align=4), _spread(builder, register, 4)
        )
        odd = builder.trunc(_call(builder, "ctpop", kind, taps), ir.VectorType(ir.IntType(1), 4))
        return builder.zext(builder.bitcast(odd, ir.IntType(4)), _I64)

    return _emit(types.int64(masks, types.int64), build)


@_operation
def load(_: Any, base: Any, index: Any, lanes: Any) -> Any:
    """Load `lanes` elements, a constant number, from base[index] on."""
    if not isinstance(lanes, types.IntegerLiteral):
        return None

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = context.get_value_type(signature.return_type)
        return builder.load(_address(builder, arguments[0], arguments[1], kind), align=1)

    return VectorType(base.dtype, lanes.literal_value)(base, types.int64, lanes), generate


@_operation
def store(_: Any, base: Any, index: Any, vector: Any) -> Any:
    return _emit(
        types.void(base, types.int64, vector),
        lambda builder, base, index, vector: builder.store(
            vector, _address(builder, base, index, vector.type), align=1
        ),
    )


@_operation
def load_twice(_: Any, base: Any, index: Any, less: Any) -> Any:
    """Load eight int32 from base[index] on, each less a number, in both halves of sixteen lanes."""

    def build(builder: Any, base: Any, index: Any, less: Any) -> Any:
        half = builder.load(_address(builder, base, index, ir.VectorType(_I32, 8)), align=1)
        # One register is filled, and subtracted from. Without AVX-512, that register then serves as both halves.
        register = _shuffle(builder, half, half, [lane % 8 for lane in range(MASKED_LANES)])
        register = builder.sub(register, _spread(builder, less, MASKED_LANES))
        return _shuffle(builder, register, register, [lane % MASKED_LANES for lane in range(16)])

    return _emit(VectorType(types.int32, 16)(base, types.int64, types.int32), build)


@_operation
def across_halves(_: Any, vector: Any) -> Any:
    """Return eight vectors of sixteen lanes: the kth has lane k in its lower half, and lane 8 + k in its upper."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        spread = [_shuffle(builder, arguments[0], arguments[0], [lane] * 8 + [8 + lane] * 8) for lane in range(8)]
        return context.make_tuple(builder, signature.return_type, spread)

    return types.UniTuple(vector, 8)(vector), generate


@_operation
def swapped(_: Any, vector: Any, bits: Any) -> Any:
    """Swap each lane with the one whose number differs in these bits, a constant."""
    if not isinstance(bits, types.IntegerLiteral):
        return None
    order = [lane ^ bits.literal_value for lane in range(vector.lanes)]
    return _emit(vector(vector, bits), lambda builder, value, _: _shuffle(builder, value, value, order))


def _lane_addresses(builder: Any, base: Any, indices: Any) -> list[Any]:
    """Return the address of base[index] for each lane. The indices leave the vector in pairs, which is quicker."""
    vector = builder.bitcast(indices, ir.VectorType(_I64, indices.type.count // 2))
    pairs = (builder.extract_element(vector, _I32(pair)) for pair in range(vector.type.count))
    halves = (half for pair in pairs for half in (builder.and_(pair, _I64(2**32 - 1)), builder.lshr(pair, _I64(32))))
    return [builder.bitcast(builder.gep(base, [index]), _I32.as_pointer()) for index in halves]


@_operation
def gather(_: Any, base: Any, indices: Any) -> Any:
    """Load into each lane the 32 bits at base[index]. With a pointer to bytes, they may start at any byte."""

    def build(builder: Any, base: Any, indices: Any) -> Any:
        vector = ir.Constant(indices.type, None)
        for lane, address in enumerate(_lane_addresses(builder, base, indices)):
            vector = builder.insert_element(vector, builder.load(address, align=1), _I32(lane))
        return vector

    return _emit(indices(base, indices), build)


@_operation
def as_bytes(_: Any, base: Any) -> Any:
    return _emit(types.CPointer(types.uint8)(base), lambda builder, p: builder.bitcast(p, ir.IntType(8).as_pointer()))


@_operation
def quotient(_: Any, vector: Any, divisor: Any) -> Any:
    """Divide integer lanes from 0 to 2^24, which float32 does exactly."""

    def build(builder: Any, vector: Any, divisor: Any) -> Any:
        kind = ir.VectorType(ir.FloatType(), vector.type.count)
        operands = (builder.sitofp(value, kind) for value in (vector, _spread(builder, divisor, kind.count)))
        return builder.fptosi(builder.fdiv(*operands), vector.type)

    return _emit(vector(vector, vector.dtype), build)


@_operation
def narrowed(_: Any, vector: Any) -> Any:
    """Cut sixteen lanes down to MASKED_LANES, among which is the largest."""
    return _emit(
        VectorType(vector.dtype, MASKED_LANES)(vector), lambda builder, v: _fold_to(builder, v, _larger, MASKED_LANES)
    )


@_operation
def largest_of_each(_: Any, base: Any) -> Any:
    """Put in lane i the largest of row i of a square of MASKED_LANES, by merging the rows in pairs."""
    lanes = MASKED_LANES

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = context.get_value_type(signature.return_type)
        vectors = [builder.load(_address(builder, arguments[0], _I64(i * lanes), kind), align=4) for i in range(lanes)]
        # Lanes with `bit` clear go on with the first vector, and the others with the second.
        for bit in (8, 4, 2, 1)[lanes == 8 :]:
            order = [lane + lanes * bool(lane & bit) for lane in range(lanes)]
            pairs = zip(vectors[:bit], vectors[bit:], strict=True)
            vectors = [
                _larger(builder, _shuffle(builder, *pair, order), _shuffle(builder, *pair, [i ^ bit for i in order]))
                for pair in pairs
            ]
        return vectors[0]

    return VectorType(base.dtype, lanes)(base), generate


def _transpose_by_fours(builder: Any, element: Any, source: Any, rows: Any, target: Any, columns: Any) -> None:
    """Transpose eight rows by four columns at a time: that needs few registers, and no shuffle across their halves."""
    four, eight = ir.VectorType(element, 4), ir.VectorType(element, 8)

    def start(starts: Any, index: int) -> Any:
        return builder.sext(builder.load(builder.gep(starts, [_I64(index)])), _I64)

    def mixed(pair: list[Any], order: list[int]) -> Any:
        return _shuffle(builder, pair[0], pair[1], order + [lane + 4 for lane in order])

    for top in (0, 8):
        row_starts = [builder.gep(source, [start(rows, top + row)]) for row in range(8)]
        for left in range(0, 16, 4):
            pieces = [builder.load(_address(builder, row, _I64(left), four), align=4) for row in row_starts]
            joined = [_shuffle(builder, pieces[row], pieces[row + 4], list(range(8))) for row in range(4)]
            for first in (0, 2):
                pairs = [mixed(pair, [first, first + 8, first + 1, first + 9]) for pair in (joined[:2], joined[2:])]
                for column, order in enumerate(([0, 1, 8, 9], [2, 3, 10, 11]), left + first):
                    place = builder.add(start(columns, column), _I64(top))
                    builder.store(mixed(pairs, order), _address(builder, target, place, eight), align=4)


@_operation
def transpose(_: Any, source: Any, rows: Any, target: Any, columns: Any) -> Any:
    """Set target[columns[j] + i] = source[rows[i] + j], for i and j below 16."""

    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        kind = context.get_value_type(VectorType(source.dtype, 16))
        if MASKED_LANES < 16:  # Without AVX-512, sixteen rows do not fit the registers.
            _transpose_by_fours(builder, kind.element, *arguments)
            return context.get_dummy_value()

        def address(base: Any, starts: Any, index: int) -> Any:
            return _address(builder, base, builder.sext(builder.load(builder.gep(starts, [_I64(index)])), _I64), kind)

        vectors = [builder.load(address(arguments[0], arguments[1], row), align=4) for row in range(16)]
        for bit in (8, 4, 2, 1):  # Swap this bit of the row's number with that of the column's.
            low = [16 + lane - bit if lane & bit else lane for lane in range(16)]
            for row in (row for row in range(16) if not row & bit):
                pair = vectors[row], vectors[row + bit]
                vectors[row], vectors[row + bit] = (_shuffle(builder, *pair, [i + up for i in low]) for up in (0, bit))
        for column, vector in enumerate(vectors):
            builder.store(vector, address(arguments[2], arguments[3], column), align=4)
        return context.get_dummy_value()

    return types.void(source, rows, target, columns), generate


@_operation
def filled(_: Any, like: Any, value: Any) -> Any:
    """Return a vector of the type of `like`, with `value` in every lane."""
    return _emit(like(like, like.dtype), lambda builder, _, value: _spread(builder, value, like.lanes))


@_operation
def counting(_: Any, lanes: Any) -> Any:
    """Return a vector of so many int32, a constant number, with each lane's own place in it."""
    if not isinstance(lanes, types.IntegerLiteral):
        return None
    places = ir.Constant(ir.VectorType(_I32, lanes.literal_value), list(range(lanes.literal_value)))
    return _emit(VectorType(types.int32, lanes.literal_value)(lanes), lambda *_: places)


@_operation
def where(_: Any, condition: Any, chosen: Any, otherwise: Any) -> Any:
    return _emit(chosen(condition, chosen, chosen), lambda builder, *arguments: builder.select(*arguments))


@_operation
def lane_bits(_: Any, condition: Any) -> Any:
    """Return a vector of conditions as an integer, lane 0 lowest."""
    return _emit(
        types.int64(condition),
        lambda builder, lanes: builder.zext(builder.bitcast(lanes, ir.IntType(condition.lanes)), _I64),
    )


@_operation
def widened(_: Any, vector: Any) -> Any:
    """Return float32 lanes as float64, or int32 as int64."""
    if _is_float(vector):
        kind = ir.VectorType(ir.DoubleType(), vector.lanes)
        return _emit(VectorType(types.float64, vector.lanes)(vector), lambda builder, value: builder.fpext(value, kind))
    kind = ir.VectorType(_I64, vector.lanes)
    return _emit(VectorType(types.int64, vector.lanes)(vector), lambda builder, value: builder.sext(value, kind))


@_operation
def compressed(_: Any, vector: Any, condition: Any) -> Any:
    """Move the lanes that meet a condition to the front, in their order. The other lanes are undefined."""

    def build(builder: Any, value: Any, kept: Any) -> Any:
        return _call(
            builder, "experimental.vector.compress", value.type, value, kept, ir.Constant(value.type, ir.Undefined)
        )

    return _emit(vector(vector, condition), build)


@_operation
def shifted(_: Any, vector: Any, count: Any) -> Any:
    """Move lane i to lane i + count, a constant; zeros come in."""
    if not isinstance(count, types.IntegerLiteral):
        return None
    sources = [lane - count.literal_value for lane in range(vector.lanes)]
    order = [source if 0 <= source < vector.lanes else vector.lanes for source in sources]
    return _emit(vector(vector, count), lambda builder, v, _: _shuffle(builder, v, ir.Constant(v.type, None), order))


@_operation
def slide(_: Any, low: Any, high: Any, count: Any) -> Any:
    """Return the lanes from `count` on, a constant, of two vectors in a row."""
    if not isinstance(count, types.IntegerLiteral):
        return None
    order = [lane + count.literal_value for lane in range(low.lanes)]
    return _emit(low(low, low, count), lambda builder, low, high, _: _shuffle(builder, low, high, order))


def _larger(builder: Any, left: Any, right: Any) -> Any:
    if isinstance(left.type.element, ir.IntType):
        return _call(builder, "smax", left.type, left, right)
    return builder.select(builder.fcmp_ordered(">", left, right), left, right)


def _fold_to(builder: Any, vector: Any, combine: Callable[[Any, Any, Any], Any], lanes: int) -> Any:
    """Combine the upper half with the lower until so many lanes are left: the order of a warp's butterfly."""
    while (half := vector.type.count // 2) >= lanes:
        halves = (_shuffle(builder, vector, vector, list(range(start, start + half))) for start in (0, half))
        vector = combine(builder, *halves)
    return vector


def _fold(builder: Any, vector: Any, combine: Callable[[Any, Any, Any], Any]) -> Any:
    return builder.extract_element(_fold_to(builder, vector, combine, 1), _I32(0))


@_operation
def maximum(_: Any, left: Any, right: Any) -> Any:
    return _emit(left(left, left), _larger)


@_operation
def largest(_: Any, vector: Any) -> Any:
    if _is_float(vector):
        return _emit(vector.dtype(vector), lambda builder, value: _fold(builder, value, _larger))
    return _emit(vector.dtype(vector), lambda builder, v: _call(builder, "vector.reduce.smax", v.type.element, v))


@_operation
def total(_: Any, vector: Any) -> Any:
    """Return the sum of the lanes."""
    if not _is_float(vector):
        return _emit(vector.dtype(vector), lambda builder, v: _call(builder, "vector.reduce.add", v.type.element, v))
    return _emit(vector.dtype(vector), lambda builder, value: _fold(builder, value, ir.IRBuilder.fadd))


def _define(function: Callable[..., Any], on_integers: str, on_floats: str, comparison: str | None = None) -> None:
    """Define an operator of a vector with a vector or a scalar. `overload` would compile a function for each."""

    class Typing(AbstractTemplate):  # type: ignore[misc]
        def generic(self, arguments: Any, _: Any) -> Any:
            if len(arguments) != 2 or not isinstance(left := arguments[0], VectorType):
                return None
            result = VectorType(types.boolean, left.lanes) if comparison else left
            return result(left, left if isinstance(arguments[1], VectorType) else left.dtype)

    def generate(_: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        (left, right), (first, second) = signature.args, arguments
        name = on_floats if _is_float(left) else on_integers
        method = getattr(builder, "lshr" if name == "ashr" and left.dtype == types.uint64 else name)
        operands = first, second if isinstance(right, VectorType) else _spread(builder, second, left.lanes)
        return method(comparison, *operands) if comparison else method(*operands)

    infer_global(function)(Typing)
    for right in (VectorType, types.Number):
        lower_builtin(function, VectorType, right)(generate)


_define(operator.add, "add", "fadd")
_define(operator.sub, "sub", "fsub")
_define(operator.and_, "and_", "")
_define(operator.or_, "or_", "")
_define(operator.xor, "xor", "")
_define(operator.lshift, "shl", "")
_define(operator.rshift, "ashr", "")
_define(operator.mul, "mul", "fmul")
_define(operator.truediv, "", "fdiv")
_define(operator.lt, "icmp_signed", "fcmp_ordered", "<")
_define(operator.ge, "icmp_signed", "fcmp_ordered", ">=")
_define(operator.eq, "icmp_signed", "fcmp_ordered", "==")
