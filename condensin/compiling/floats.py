"""Floating-point sums for kernels: eight doubles as one value, and additions that may be reordered."""

import operator
from typing import Any

from llvmlite import ir
from numba.core import types
from numba.extending import lower_builtin, models, register_model, type_callable

from condensin.compiling.machine import I32, ArrayValue, operation

OCTET = 8
_VECTOR = ir.VectorType(ir.DoubleType(), OCTET)


class Octet(types.Type):  # type: ignore[misc]
    """Eight doubles, which can be added to others."""

    def __init__(self) -> None:
        super().__init__("Octet")


@register_model(Octet)
class _OctetModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


_octet = Octet()
type_callable(operator.add)(lambda context: lambda left, right: _octet if left == right == _octet else None)
lower_builtin(operator.add, Octet, Octet)(lambda context, builder, signature, args: builder.fadd(*args))


@operation(_octet, "ai")
def load_octet(context: Any, builder: Any, array: ArrayValue, at: Any) -> Any:
    return builder.load(array.pointer(at, OCTET, _VECTOR), align=8)


@operation(types.void, "aiv")
def store_octet(context: Any, builder: Any, array: ArrayValue, at: Any, values: Any) -> None:
    builder.store(values, array.pointer(at, OCTET, _VECTOR), align=8)


@operation(_octet, "vv")
def scale_octet(context: Any, builder: Any, values: Any, factor: Any) -> Any:
    first = builder.insert_element(ir.Constant(_VECTOR, None), factor, I32(0))
    return builder.fmul(values, builder.shuffle_vector(first, first, ir.Constant(ir.VectorType(I32, OCTET), None)))


@operation(types.float64, "vv")
def add_in_any_order(context: Any, builder: Any, total: Any, term: Any) -> Any:
    """`total + term`. A loop that sums with this can be vectorised."""
    return builder.fadd(total, term, flags=("reassoc", "nsz"))
