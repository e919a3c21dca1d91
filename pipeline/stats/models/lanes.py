"""Eight floats as one value in a kernel, held in registers. Numba turns so short a loop into scalar code instead."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, register_model

LANES = 8
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)


class _LanesType(types.Type):
    pass


_LANES = _LanesType("Lanes")
register_model(_LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    """Of the flat position `values[1]` in the array `values[0]`."""
    data = context.make_array(signature.args[0])(context, builder, values[0]).data
    return builder.bitcast(builder.gep(data, [values[1]]), _VECTOR.as_pointer())


def _zero(_context: Any) -> Any:
    return _LANES(), lambda *_: ir.Constant(_VECTOR, None)


def _load(_context: Any, source: Any, start: Any) -> Any:
    """`source.flat[start : start + 8]`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, signature, values), align=8)

    return _LANES(source, types.intp), generate


def _plus(_context: Any, total: Any, scale: Any, lanes: Any) -> Any:
    """`total + scale * lanes`."""

    def generate(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        scales = ir.Constant(_VECTOR, ir.Undefined)
        for lane in range(LANES):
            scales = builder.insert_element(scales, values[1], ir.IntType(32)(lane))
        return builder.fadd(values[0], builder.fmul(scales, values[2], flags=["contract"]), flags=["contract"])

    return _LANES(_LANES, types.float64, _LANES), generate


def _store(_context: Any, target: Any, start: Any, lanes: Any) -> Any:
    """`target.flat[start : start + 8] = lanes`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store(values[2], _address(context, builder, signature, values), align=8)

    return types.void(target, types.intp, _LANES), generate


zero: Any = intrinsic(_zero)
load: Any = intrinsic(_load)
plus: Any = intrinsic(_plus)
store: Any = intrinsic(_store)
