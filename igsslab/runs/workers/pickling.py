"""A task on its way to another process. Its large inputs are packed apart, to travel once."""

from __future__ import annotations

import contextlib
import io
import pickle
import sys
import threading
import uuid
from collections.abc import Iterator, Mapping, Sequence
from types import ModuleType
from typing import Any, NamedTuple

import cloudpickle

from igsslab.errors import InputError
from igsslab.runs.evaluation import Outcome, Task
from igsslab.runs.origins import is_users_module

_REGISTERING = threading.Lock()


class Parcel(NamedTuple):
    """A pickled object, which may refer to earlier parcels by their keys."""

    key: str
    content: bytes


class Order(NamedTuple):
    """One evaluation. The last of the `keys` is the task's; the others are what it refers to."""

    keys: tuple[str, ...]
    candidate: bytes
    seed: int

    def carry_out(self, task: Task[Any]) -> Outcome:
        return task(pickle.loads(self.candidate), self.seed)


def _loose_modules() -> list[ModuleType]:
    """The user's files outside any package. A worker may lack them, or have another version."""
    return [
        module
        for name, module in list(sys.modules.items())
        if isinstance(module, ModuleType)
        and name == vars(module).get("__name__") != "__main__"
        and is_users_module(name)
        and not str(getattr(sys.modules.get(name.partition(".")[0]), "__file__", "")).endswith(
            "__init__.py"
        )
    ]


@contextlib.contextmanager
def _by_value(modules: Sequence[ModuleType]) -> Iterator[None]:
    with _REGISTERING:  # the registry is global
        registered = cloudpickle.list_registry_pickle_by_value()
        new = [m for m in modules if m.__name__ not in registered and m.__name__ in sys.modules]
        for module in new:
            cloudpickle.register_pickle_by_value(module)
        try:
            yield
        finally:
            for module in new:
                cloudpickle.unregister_pickle_by_value(module)


class Sender:
    """Packs the tasks of one run."""

    def __init__(self) -> None:
        self.shared: list[Parcel] = []
        self._keys: dict[int, str] = {}
        self._modules = _loose_modules()

    def share(self, value: Any) -> None:
        """Pack a value for later parcels to refer to. The caller keeps it alive."""
        if id(value) not in self._keys:
            self.shared.append(self.parcel(value))
            self._keys[id(value)] = self.shared[-1].key

    def parcel(self, value: Any) -> Parcel:
        keys = self._keys

        class Pickler(cloudpickle.Pickler):
            def persistent_id(self, each: Any) -> str | None:
                return keys.get(id(each))

        for modules in (self._modules, []):  # what cannot be copied may still be importable
            try:
                with _by_value(modules):
                    Pickler(buffer := io.BytesIO()).dump(value)
                return Parcel(uuid.uuid4().hex, buffer.getvalue())
            except Exception as error:
                cause = error
        raise InputError(
            f"The model cannot be sent to another process ({cause}). Open its files and "
            "connections inside the function, or leave out workers= and time_limit=."
        ) from cause


def order(parcels: Sequence[Parcel], candidate: Any, seed: int) -> Order:
    return Order(tuple(parcel.key for parcel in parcels), cloudpickle.dumps(candidate), seed)


class Receiver:
    """Unpacks each parcel once, and keeps those that the last order used."""

    def __init__(self) -> None:
        self._opened: dict[str, Any] = {}

    def open(self, keys: Sequence[str], contents: Mapping[str, bytes]) -> Task[Any]:
        opened = self._opened = {key: self._opened[key] for key in keys if key in self._opened}

        class Unpickler(pickle.Unpickler):
            def persistent_load(self, key: str) -> Any:
                return opened[key]

        try:
            for key in keys:
                if key not in opened:
                    opened[key] = Unpickler(io.BytesIO(contents[key])).load()
        except Exception as error:
            raise InputError(
                f"A worker cannot load the model ({type(error).__name__}: {error}). Give the "
                "workers the same Python and packages as this process."
            ) from None
        return opened[keys[-1]]
