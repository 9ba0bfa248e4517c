"""Pickle tasks for worker processes. Large inputs are sent to each worker only once.

A run's model and data stay the same while its tasks change. So each such shared input gets a pickle
of its own, under a random key, and a task's pickle holds only that key (pickle's "persistent ID").
cloudpickle does the pickling, because it can send the code of a function from a notebook.
"""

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

_REGISTRY_LOCK = threading.Lock()  # cloudpickle has one registry for the whole process


class Request(NamedTuple):
    """One evaluation, in a form that can be sent to another process.

    Attributes:
        keys: The keys of the pickles that it needs: the shared inputs first, and the task last.
        pickles: Those pickles by key, without any that the worker has or can fetch.
        candidate: The pickled candidate.
        seed: The evaluation's seed.
        time_limit: The seconds that one call of the model may take, or None.
    """

    keys: tuple[str, ...]
    pickles: Mapping[str, bytes]
    candidate: bytes
    seed: int
    time_limit: float | None

    @property
    def task_key(self) -> str:
        """The key of the task's pickle, which is the same for all the requests of a batch."""
        return self.keys[-1]

    def without(self, keys: Sequence[str]) -> Request:
        """Return the same request without the pickles that have these keys."""
        rest = {key: content for key, content in self.pickles.items() if key not in keys}
        return self._replace(pickles=rest)

    def evaluate(self, task: Task[Any]) -> Outcome:
        """Score the candidate with the unpickled task."""
        return task(pickle.loads(self.candidate), self.seed)


class TaskPickler:
    """Pickles the tasks of one run, and each of its shared inputs once."""

    def __init__(self) -> None:
        self._shared: list[Any] = []
        self._key_by_id: dict[int, str] = {}
        self._shared_pickles: dict[str, bytes] = {}
        self._modules: list[ModuleType] | None = None

    def share(self, value: Any) -> None:
        """Name a shared input. It is not pickled until a task is, which may be never."""
        self._shared.append(value)

    def pickles(self, task: Task[Any]) -> dict[str, bytes]:
        """Return the pickles of the shared inputs and then that of the task, by key."""
        for value in self._shared:
            if id(value) not in self._key_by_id:
                key = uuid.uuid4().hex
                self._shared_pickles[key] = self._dumps(value)
                self._key_by_id[id(value)] = key
        return self._shared_pickles | {uuid.uuid4().hex: self._dumps(task.for_workers())}

    def _dumps(self, value: Any) -> bytes:
        key_by_id = self._key_by_id

        class Pickler(cloudpickle.Pickler):
            def persistent_id(self, part: Any) -> str | None:
                return key_by_id.get(id(part))

        if self._modules is None:
            self._modules = _users_modules_outside_packages()
        # If the code of the user's modules cannot be pickled, the workers may still import them.
        for modules in (self._modules, []):
            file = io.BytesIO()
            try:
                with _pickled_by_value(modules):
                    Pickler(file).dump(value)
                return file.getvalue()
            except Exception as error:
                cause = error
        raise InputError(
            f"The model cannot be sent to another process ({cause}). Open its files and "
            "connections inside the function, or leave out workers= and time_limit=."
        ) from cause


class TaskUnpickler:
    """Unpickles tasks on a worker, and keeps the objects that the last request used."""

    def __init__(self) -> None:
        self._objects: dict[str, Any] = {}

    def task(self, request: Request) -> Task[Any]:
        """Return the request's task, unpickling only what the last request did not use."""
        objects = {key: self._objects[key] for key in request.keys if key in self._objects}
        self._objects = objects
        try:
            for key in request.keys:
                if key not in objects:
                    objects[key] = _loads(request.pickles[key], objects)
        except Exception as error:
            raise InputError(
                f"A worker cannot load the model ({type(error).__name__}: {error}). Give the "
                "workers the same Python and packages as this process."
            ) from None
        return objects[request.task_key]


def _loads(content: bytes, shared: Mapping[str, Any]) -> Any:
    class Unpickler(pickle.Unpickler):
        def persistent_load(self, key: str) -> Any:
            return shared[key]

    return Unpickler(io.BytesIO(content)).load()


def _users_modules_outside_packages() -> list[ModuleType]:
    """Their code is sent along, because a worker may lack the file, or have another version."""
    found = []
    for name, module in list(sys.modules.items()):
        if not isinstance(module, ModuleType) or name == "__main__":
            continue  # cloudpickle always sends the code of __main__
        is_alias = name != vars(module).get("__name__")
        if is_alias or not is_users_module(name):
            continue
        top_level = sys.modules.get(name.partition(".")[0])
        if not str(getattr(top_level, "__file__", "")).endswith("__init__.py"):
            found.append(module)
    return found


@contextlib.contextmanager
def _pickled_by_value(modules: Sequence[ModuleType]) -> Iterator[None]:
    """Make cloudpickle send the code of these modules, and then restore its registry."""
    with _REGISTRY_LOCK, contextlib.ExitStack() as restore:
        registered = cloudpickle.list_registry_pickle_by_value()
        for module in modules:
            if module.__name__ in sys.modules and module.__name__ not in registered:
                cloudpickle.register_pickle_by_value(module)
                restore.callback(cloudpickle.unregister_pickle_by_value, module)
        yield
