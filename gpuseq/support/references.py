"""How compiled helpers take their arguments: a named tuple of arrays by its address.

numba would pass such a tuple as every number in it, which for a decoder's tables and a batch are some two hundred.
Taking them apart and putting them together again would be much of the code that has to be compiled.

A helper can read the fields of such a tuple by name, and pass it on. It cannot unpack it, index it, or keep it in
one variable with a tuple that it has built itself. Each of those is an error when it is compiled.
"""

from typing import Any

from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate, infer_getattr
from numba.extending import lower_cast, lower_getattr_generic, models, register_model


class Reference(types.Type):  # type: ignore[misc]
    """The type of the address of a named tuple."""

    def __init__(self, target: Any) -> None:
        self.target = target
        super().__init__(f"Reference({target})")

    @property
    def key(self) -> Any:
        return self.target


def has_reference(kind: Any) -> bool:
    return isinstance(kind, Reference) or (isinstance(kind, types.BaseTuple) and any(map(has_reference, kind)))


def as_passed(argument: Any) -> Any:
    """Return the type that a helper is compiled for. A constant becomes a number, so that one version serves all."""
    has_arrays = isinstance(argument, types.NamedTuple) and any(
        isinstance(field, types.Array | Reference) for field in argument
    )
    return Reference(argument) if has_arrays else types.unliteral(argument)


@register_model(Reference)
class _Model(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, reference: Reference) -> None:
        super().__init__(manager, reference, manager.lookup(reference.target).get_value_type().as_pointer())


@lower_cast(types.NamedTuple, Reference)  # type: ignore[untyped-decorator]
def _refer(context: Any, builder: Any, source: Any, target: Any, value: Any) -> Any:
    return cgutils.alloca_once_value(builder, value)


@infer_getattr
class _Fields(AttributeTemplate):  # type: ignore[misc]
    key = Reference

    def generic_resolve(self, reference: Reference, name: str) -> Any:
        fields = dict(zip(reference.target.fields, reference.target, strict=True))
        return as_passed(fields[name]) if name in fields else None


@lower_getattr_generic(Reference)  # type: ignore[untyped-decorator]
def _read_field(context: Any, builder: Any, reference: Reference, value: Any, name: str) -> Any:
    index = reference.target.fields.index(name)
    address, field = cgutils.gep_inbounds(builder, value, 0, index), reference.target[index]
    return builder.load(address) if as_passed(field) == field else address
