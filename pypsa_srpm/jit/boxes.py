"""Lets compiled code pass a named tuple of arrays by reference.

numba passes a tuple by value, every array as seven words or more, and counts a reference to
each. With dozens of arrays that is most of the run time and most of the compile time.
"""

# numba's extension API is untyped.
# mypy: disable-error-code="misc, untyped-decorator, import-untyped"

from typing import Any, TypeVar

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.imputils import impl_ret_borrowed
from numba.core.typing.templates import AttributeTemplate
from numba.extending import (
    infer_getattr,
    intrinsic,
    lower_getattr_generic,
    models,
    overload,
    register_model,
)

Fields = TypeVar("Fields", bound=tuple[Any, ...])


def box(fields: Fields) -> Fields:
    """Put a named tuple behind one reference-counted pointer. Outside compiled code, do nothing.

    Named tuples among its fields are read as boxes too.
    """
    return fields


class BoxType(types.Type):
    """The numba type of a boxed named tuple."""

    def __init__(self, fields: Any) -> None:
        self.fields = fields
        super().__init__(f"Box[{fields}]")

    @property
    def mangling_args(self) -> tuple[str, tuple[()]]:
        """Keeps symbol names short."""
        return f"Box{self.fields.instance_class.__name__}", ()

    def member(self, name: str) -> Any:
        """The type that reading a field gives."""
        member = self.fields[self.fields.fields.index(name)]
        return BoxType(member) if isinstance(member, types.BaseNamedTuple) else member


@register_model(BoxType)
class _BoxModel(models.StructModel):
    def __init__(self, manager: Any, boxed: BoxType) -> None:
        members = [("meminfo", types.MemInfoPointer(types.voidptr)), ("data", types.voidptr)]
        super().__init__(manager, boxed, members)


@infer_getattr
class _BoxAttributes(AttributeTemplate):
    key = BoxType

    def generic_resolve(self, boxed: BoxType, name: str) -> Any:
        return boxed.member(name) if name in boxed.fields.fields else None


@lower_getattr_generic(BoxType)
def _read_field(context: Any, builder: Any, boxed: BoxType, value: Any, name: str) -> Any:
    holder = cgutils.create_struct_proxy(boxed)(context, builder, value)
    fields = builder.bitcast(holder.data, context.get_value_type(boxed.fields).as_pointer())
    position = boxed.fields.fields.index(name)
    member = boxed.member(name)
    address = cgutils.gep_inbounds(builder, fields, 0, position)
    if isinstance(boxed.fields[position], types.BaseNamedTuple):
        holder.data = builder.bitcast(address, cgutils.voidptr_t)
        return impl_ret_borrowed(context, builder, member, holder._getvalue())
    loaded = builder.load(address)
    return impl_ret_borrowed(context, builder, member, loaded)


def _destructor(context: Any, module: Any, fields: Any) -> Any:
    arguments = [cgutils.voidptr_t, context.get_value_type(types.uintp), cgutils.voidptr_t]
    kind = ir.FunctionType(ir.VoidType(), arguments)
    function = ir.Function(module, kind, module.get_unique_name("unbox"))
    function.linkage = "internal"
    builder = ir.IRBuilder(function.append_basic_block())
    address = builder.bitcast(function.args[0], context.get_value_type(fields).as_pointer())
    context.nrt.decref(builder, fields, builder.load(address))
    builder.ret_void()
    return function


@intrinsic
def _new_box(_typing: Any, fields: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        stored = context.get_value_type(fields)
        size = context.get_constant(types.uintp, context.get_abi_sizeof(stored))
        holder = cgutils.create_struct_proxy(signature.return_type)(context, builder)
        destructor = _destructor(context, builder.module, fields)
        holder.meminfo = context.nrt.meminfo_alloc_dtor(builder, size, destructor)
        holder.data = context.nrt.meminfo_data(builder, holder.meminfo)
        context.nrt.incref(builder, fields, arguments[0])
        builder.store(arguments[0], builder.bitcast(holder.data, stored.as_pointer()))
        return holder._getvalue()

    return BoxType(fields)(fields), build


@overload(box, strict=False)
def _compiled_box(fields: Any) -> Any:
    return lambda fields: _new_box(fields)  # noqa: PLW0108 (numba wants a Python function)
