"""Spans: what a contiguous array is inside a kernel. A pointer and a shape, and nothing else.

Numba's own arrays carry strides and an owner, and wrap negative indices. That code is most of what
these small kernels would compile. A span has `size` and `shape`, takes integer indices that are in
range, and slices `[a:b]` along its first axis.
"""

import operator
from typing import Any

from numba import types
from numba.core import cgutils
from numba.core.typing import signature, templates
from numba.extending import (
    NativeValue,
    intrinsic,
    lower_builtin,
    lower_getattr,
    models,
    register_model,
    unbox,
)


class Span(types.Type):
    def __init__(self, dtype: Any, ndim: int) -> None:
        self.dtype, self.ndim = dtype, ndim
        super().__init__(f"Span({dtype}, {ndim})")


def with_spans(kind: Any) -> Any:
    """The Numba type with a span for each array, also inside named tuples."""
    if isinstance(kind, types.BaseNamedTuple):
        return types.BaseTuple.from_types(list(map(with_spans, kind)), kind.instance_class)
    if not isinstance(kind, types.Array):
        return kind
    if kind.layout != "C":
        raise TypeError("kernels take C-contiguous arrays")
    return Span(kind.dtype, kind.ndim)


@register_model(Span)
class _Model(models.StructModel):
    def __init__(self, manager: Any, kind: Span) -> None:
        shape = types.UniTuple(types.intp, kind.ndim)
        super().__init__(manager, kind, [("data", types.CPointer(kind.dtype)), ("shape", shape)])


@templates.infer_getattr
class _Attributes(templates.AttributeTemplate):
    key = Span

    def resolve_size(self, kind: Span) -> Any:
        return types.intp

    def resolve_shape(self, kind: Span) -> Any:
        return types.UniTuple(types.intp, kind.ndim)


def _item_type(kind: Span, index: Any) -> Any:
    if isinstance(index, types.SliceType):
        return None if index.has_step else kind
    left = kind.ndim - (len(index) if isinstance(index, types.BaseTuple) else 1)
    return Span(kind.dtype, left) if left else kind.dtype


@templates.infer_global(operator.getitem)
class _Get(templates.AbstractTemplate):
    def generic(self, args: Any, _: Any) -> Any:
        return signature(_item_type(*args), *args) if isinstance(args[0], Span) else None


@templates.infer_global(operator.setitem)
class _Set(templates.AbstractTemplate):
    def generic(self, args: Any, _: Any) -> Any:
        kind, index = args[:2]
        fits = isinstance(kind, Span) and _item_type(kind, index) == kind.dtype
        return signature(types.void, kind, index, kind.dtype) if fits else None


def _pack(context: Any, builder: Any, kind: Span, data: Any, shape: list[Any]) -> Any:
    span = builder.insert_value(context.get_constant_undef(kind), data, 0)
    for axis, extent in enumerate(shape):
        span = builder.insert_value(span, extent, [1, axis])
    return span


def _locate(builder: Any, kind: Span, span: Any, indices: list[Any]) -> tuple[Any, list[Any]]:
    """The address at these leading indices, and the whole shape."""
    shape = [builder.extract_value(span, [1, axis]) for axis in range(kind.ndim)]
    offset = indices[0]
    for axis in range(1, kind.ndim):
        offset = builder.mul(offset, shape[axis])
        offset = builder.add(offset, indices[axis]) if axis < len(indices) else offset
    return builder.gep(builder.extract_value(span, 0), [offset], inbounds=True), shape


def _indices(builder: Any, kind: Any, index: Any) -> list[Any]:
    return cgutils.unpack_tuple(builder, index) if isinstance(kind, types.BaseTuple) else [index]


@lower_builtin(operator.getitem, Span, types.Integer)
@lower_builtin(operator.getitem, Span, types.BaseTuple)
def _get(context: Any, builder: Any, sig: Any, args: Any) -> Any:
    indices = _indices(builder, sig.args[1], args[1])
    data, shape = _locate(builder, sig.args[0], args[0], indices)
    if isinstance(sig.return_type, Span):
        return _pack(context, builder, sig.return_type, data, shape[len(indices) :])
    return context.unpack_value(builder, sig.return_type, data)


@lower_builtin(operator.getitem, Span, types.SliceType)
def _slice(context: Any, builder: Any, sig: Any, args: Any) -> Any:
    start, stop = builder.extract_value(args[1], 0), builder.extract_value(args[1], 1)
    data, shape = _locate(builder, sig.args[0], args[0], [start])
    stop = builder.select(builder.icmp_signed("<", stop, shape[0]), stop, shape[0])
    return _pack(context, builder, sig.return_type, data, [builder.sub(stop, start), *shape[1:]])


@lower_builtin(operator.setitem, Span, types.Any, types.Any)
def _set(context: Any, builder: Any, sig: Any, args: Any) -> Any:
    data, _ = _locate(builder, sig.args[0], args[0], _indices(builder, sig.args[1], args[1]))
    context.pack_value(builder, sig.args[2], args[2], data)
    return context.get_dummy_value()


@lower_getattr(Span, "shape")
def _shape(context: Any, builder: Any, kind: Span, span: Any) -> Any:
    return builder.extract_value(span, 1)


@lower_getattr(Span, "size")
def _size(context: Any, builder: Any, kind: Span, span: Any) -> Any:
    size = builder.extract_value(span, [1, 0])
    for axis in range(1, kind.ndim):
        size = builder.mul(size, builder.extract_value(span, [1, axis]))
    return size


@unbox(Span)
def _unbox(kind: Span, source: Any, c: Any) -> Any:
    array_type = types.Array(kind.dtype, kind.ndim, "C")
    native = c.unbox(array_type, source)
    array = c.context.make_array(array_type)(c.context, c.builder, native.value)
    shape = cgutils.unpack_tuple(c.builder, array.shape)
    return NativeValue(_pack(c.context, c.builder, kind, array.data, shape), native.is_error)


@intrinsic
def span_at(_: Any, pointer: Any, shape: Any) -> Any:
    """The span with this shape, a tuple, at a pointer."""
    kind = Span(pointer.dtype, len(shape))

    def generate(context: Any, builder: Any, sig: Any, args: Any) -> Any:
        return _pack(context, builder, kind, args[0], cgutils.unpack_tuple(builder, args[1]))

    return kind(pointer, shape), generate
