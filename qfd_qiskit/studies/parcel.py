"""Carrying a user's Python objects to a worker. Nothing here is ever written to disk."""

import sys
from functools import cached_property, partial
from types import FunctionType
from typing import Any

import cloudpickle

from qfd_qiskit.errors import InputError


class Parcel:
    """An object that is pickled once, if it goes to another process, and is unpickled only by the task that uses it."""

    def __init__(self, name: str, content: Any, pickled: bytes | None = None) -> None:
        self._name = name
        self._content = content
        self._received = pickled

    @cached_property
    def _pickled(self) -> bytes:
        """With the code of the user's module that defines it, which a worker may not have."""
        from qfd_qiskit.studies.object_signatures import is_own_module

        code = self._content.func if isinstance(self._content, partial) else self._content
        name = code.__module__ if isinstance(code, type | FunctionType) else type(code).__module__
        is_registered = name in cloudpickle.list_registry_pickle_by_value()
        by_value = name in sys.modules and is_own_module(name) and not is_registered
        if by_value:
            cloudpickle.register_pickle_by_value(sys.modules[name])
        try:
            return bytes(cloudpickle.dumps(self._content))
        except Exception as error:  # any library's object may be inside
            raise InputError(f"{self._name} cannot be sent to a worker ({error}); use workers=1") from None
        finally:
            if by_value:
                cloudpickle.unregister_pickle_by_value(sys.modules[name])

    def pack(self) -> bytes:
        return self._received or self._pickled

    def __reduce__(self) -> tuple[Any, ...]:
        return Parcel, (self._name, None, self.pack())

    def open(self) -> Any:
        if self._received is None:
            return self._content
        try:
            return cloudpickle.loads(self._received)
        except Exception as error:
            raise InputError(f"a worker cannot load {self._name} ({error}); install there what it imports") from None
