"""The process in which a notebook runs."""

from __future__ import annotations

import contextlib
import os
import signal
import threading
from collections.abc import Mapping
from typing import Any, ClassVar

import zmq
from jupyter_client.kernelspec import KernelSpecManager
from jupyter_client.manager import AsyncKernelManager

# By default Python looks for garbage after every 700 new objects, which takes a tenth of the time
# of importing, compiling and drawing. This number is a rule of thumb.
COLLECT_GARBAGE_LESS_OFTEN = "--IPKernelApp.exec_lines=__import__('gc').set_threshold(50_000)"


class ThisPython(AsyncKernelManager):
    """Starts this interpreter, even where the user's "python3" kernel is another environment."""

    environment: ClassVar[Mapping[str, str]] = {}
    stop: ClassVar[threading.Event]

    @classmethod
    def set_up(cls, environment: Mapping[str, str], stop: threading.Event) -> type[ThisPython]:
        """papermill takes a class, not an instance. Setting `stop` kills the kernel."""
        return type("Kernel", (cls,), {"environment": environment, "stop": stop})

    def __init__(self, **settings: Any) -> None:
        super().__init__(**settings)
        self.kernel_spec_manager = KernelSpecManager(kernel_dirs=[])
        if zmq.has("curve"):
            self.transport_encryption = "auto"  # or else the kernel prints a warning

    async def _async_interrupt_kernel(self) -> None:
        """Jupyter interrupts a kernel before it shuts it down, which now and then logs an error."""

    async def start_kernel(self, **settings: Any) -> None:  # type: ignore[override]
        """Start the kernel with our environment variables, and a thread that can kill it."""
        settings["env"] = {**os.environ, **self.environment}
        arguments = settings.get("extra_arguments", [])
        settings["extra_arguments"] = [*arguments, COLLECT_GARBAGE_LESS_OFTEN]
        await super().start_kernel(**settings)
        process = getattr(self.provisioner, "process", None)

        def kill_when_stopped() -> None:
            self.stop.wait()
            if process and process.poll() is None:
                with contextlib.suppress(OSError):
                    process.send_signal(signal.SIGTERM)

        threading.Thread(target=kill_when_stopped, daemon=True).start()
