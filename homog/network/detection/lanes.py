"""Numbers that hold one float32 for each of eight stations, and that write their arithmetic down as machine code.

The filter in `cuts` does the same arithmetic for every station, in a loop too long for a compiler to vectorize. So it
is plain Python on these numbers, and runs just once: each operation appends a vector instruction to a kernel. That
also compiles far faster than numba's own reading of Python. Lanes never mix, so a station's result does not depend on
the seven beside it.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils

LANES = 8

_VECTOR, _INTEGER = ir.VectorType(ir.FloatType(), LANES), ir.IntType(64)
_CACHE_LINE = 16  # floats
_FUSED = ("contract", "nsz")
_builder: ContextVar[ir.IRBuilder] = ContextVar("builder")


def _code(operand: Lanes | Index | float, kind: ir.Type = _VECTOR) -> ir.Value:
    if isinstance(operand, Lanes | Index):
        return operand.code
    return _VECTOR([float(operand)] * LANES) if kind == _VECTOR else kind(operand)


@dataclass(frozen=True, eq=False)
class Lanes:
    """A plain number stands for itself in every lane. A plain 0 or 1 costs nothing."""

    code: ir.Value

    def __add__(self, other: Number) -> Number:
        return self if other == 0 else Lanes(_builder.get().fadd(self.code, _code(other), flags=_FUSED))

    def __sub__(self, other: Number) -> Number:
        return self if other == 0 else Lanes(_builder.get().fsub(self.code, _code(other), flags=_FUSED))

    def __mul__(self, other: Number) -> Number:
        if other in (0, 1):
            return self if other else 0
        return Lanes(_builder.get().fmul(self.code, _code(other), flags=_FUSED))

    def __truediv__(self, other: Number) -> Number:
        return Lanes(_builder.get().fdiv(self.code, _code(other)))

    def __neg__(self) -> Number:
        return Lanes(_builder.get().fneg(self.code, flags=_FUSED))

    def __rsub__(self, other: float) -> Number:
        return -self + other

    def __rtruediv__(self, other: float) -> Number:
        return Lanes(_code(other)) / self

    __radd__, __rmul__ = __add__, __mul__


Number = Lanes | float


def larger(a: Number, b: Number) -> Lanes:
    return choose(_builder.get().fcmp_ordered(">", _code(a), _code(b)), a, b)


def choose(mask: ir.Value, a: Number, b: Number) -> Lanes:
    """a in the lanes of the mask, and b in the others."""
    return Lanes(_builder.get().select(mask, _code(a), _code(b)))


def sqrt(x: Number) -> Lanes:
    return Lanes(_call(f"llvm.sqrt.v{LANES}f32", _VECTOR, _code(x)))


def _call(name: str, returns: ir.Type, *arguments: ir.Value) -> ir.Value:
    builder, kind = _builder.get(), ir.FunctionType(returns, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), arguments)


@dataclass(frozen=True, eq=False)
class Index:
    """A whole number that is known only when the kernel runs."""

    code: ir.Value

    def __add__(self, other: Index | int) -> Index:
        return Index(_builder.get().add(self.code, _code(other, _INTEGER)))

    def __sub__(self, other: Index | int) -> Index:
        return Index(_builder.get().sub(self.code, _code(other, _INTEGER)))

    def __mul__(self, other: Index | int) -> Index:
        return Index(_builder.get().mul(self.code, _code(other, _INTEGER)))

    def is_(self, other: Index) -> ir.Value:
        return _builder.get().icmp_signed("==", self.code, other.code)

    def replaced(self, old: Index, new: Index | int) -> Index:
        return Index(_builder.get().select(self.is_(old), _code(new, _INTEGER), self.code))

    def among(self, numbers: Number) -> ir.Value:
        """The mask of the lanes that hold this number."""
        builder = _builder.get()
        everywhere = _gathered([builder.sitofp(self.code, ir.FloatType())] * LANES)
        return builder.fcmp_ordered("==", everywhere, _code(numbers))


def loop(start: Index | int, stop: Index | int, backward: bool = False) -> Iterator[Index]:
    """Like `range`. The body is traced once, so whatever it hands to its next turn must go through an array."""
    first, end = (Index(_code(bound, _INTEGER)) for bound in (start, stop))
    with cgutils.for_range(_builder.get(), end.code, first.code) as turn:
        yield first + end - 1 - Index(turn.index) if backward else Index(turn.index)


def either(condition: ir.Value) -> AbstractContextManager[Any]:
    """Gives two contexts: for the code to run if the condition holds, and if not."""
    return _builder.get().if_else(condition)


def if_any(mask: ir.Value) -> AbstractContextManager[Any]:
    builder, bits = _builder.get(), ir.IntType(LANES)
    return builder.if_then(builder.icmp_unsigned("!=", builder.bitcast(mask, bits), bits(0)), likely=False)


@dataclass(frozen=True)
class Array:
    """A contiguous array of int64 or float32. Nothing checks its bounds. A last axis of floats is that of the lanes."""

    start: ir.Value
    shape: tuple[Index, ...]

    def __getitem__(self, index: Index | int) -> Any:
        builder = _builder.get()
        if self.start.type.pointee != _INTEGER and len(self.shape) == 2:
            return Lanes(builder.load(self._lanes(index), align=4))
        part = self._part(index)
        return part if part.shape else Index(builder.load(part.start))

    def __setitem__(self, index: Index | int, value: Number) -> None:
        _builder.get().store(_code(value), self._lanes(index), align=4)

    def gather(self, rows: list[Index], column: Index | int) -> Lanes:
        """From an array on (station, column), with a row for each lane."""
        return Lanes(_gathered([_builder.get().load(self._part(row)._part(column).start) for row in rows]))

    def scatter(self, rows: list[Index], column: Index, value: Number) -> None:
        builder = _builder.get()
        for lane, row in enumerate(rows):
            builder.store(builder.extract_element(_code(value), _INTEGER(lane)), self._part(row)._part(column).start)

    def prefetch(self, rows: int) -> None:
        """Ask the cache for so many rows of lanes, ahead of their use. They may lie outside the array."""
        builder, byte, word = _builder.get(), ir.IntType(8).as_pointer(), ir.IntType(32)
        for offset in range(0, rows * LANES, _CACHE_LINE):
            address = builder.bitcast(builder.gep(self.start, [_INTEGER(offset)]), byte)
            _call("llvm.prefetch.p0", ir.VoidType(), address, word(0), word(3), word(1))  # data to read, kept near

    def _part(self, index: Index | int) -> Array:
        offset = Index(_code(index, _INTEGER))
        for size in self.shape[1:]:
            offset *= size
        return Array(_builder.get().gep(self.start, [offset.code]), self.shape[1:])

    def _lanes(self, index: Index | int) -> ir.Value:
        builder = _builder.get()
        return builder.gep(builder.bitcast(self.start, _VECTOR.as_pointer()), [_code(index, _INTEGER)])


def _gathered(numbers: list[ir.Value]) -> ir.Value:
    vector = ir.Constant(_VECTOR, None)
    for lane, number in enumerate(numbers):
        vector = _builder.get().insert_element(vector, number, _INTEGER(lane))
    return vector


def traced(function: Callable[..., None]) -> Any:
    """Make a function of `Array`s one that a kernel can call, with a tuple of numpy arrays."""

    def emit(context: Any, builder: ir.IRBuilder, signature: Any, arguments: Any) -> Any:
        arrays = []
        for kind, value in zip(signature.args[0], cgutils.unpack_tuple(builder, arguments[0]), strict=True):
            array = context.make_array(kind)(context, builder, value)
            arrays.append(Array(array.data, tuple(map(Index, cgutils.unpack_tuple(builder, array.shape)))))
        _builder.set(builder)
        function(*arrays)
        return context.get_dummy_value()

    def typed(_: Any, arrays: Any) -> Any:
        return (types.none(arrays), emit) if all(array.layout == "C" for array in arrays) else None

    return extending.intrinsic(typed)
