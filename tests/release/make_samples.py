"""Store each of `stored_calls.CALLS` that has no sample yet, interrupted halfway.

This runs only with the released code, so unlike the tests it may use that code's private names.
"""

import contextlib
import json
import pkgutil
import tempfile
from unittest import mock

import igsslab
from tests.release.stored_calls import CALLS, SAMPLES

ADD = "igsslab.runs.journal.database.Writer.add"


def run(call, folder, interrupt_after=None):
    """Return the number of evaluations that were stored."""
    add, stored = pkgutil.resolve_name(ADD), []

    def add_or_interrupt(writer, entry):
        if len(stored) == interrupt_after:
            raise KeyboardInterrupt
        add(writer, entry)
        stored.append(entry)

    with mock.patch(ADD, add_or_interrupt), contextlib.suppress(KeyboardInterrupt):
        call(run_dir=folder)
    return len(stored)


if __name__ == "__main__":
    from tests.runs.journal.test_format import summary

    index = SAMPLES / "expected.json"
    expected = json.loads(index.read_text("utf-8")) if index.exists() else {}
    for name, call in CALLS.items():
        if not (SAMPLES / name).exists():
            with tempfile.TemporaryDirectory() as whole:
                total = run(call, whole)
            print(name, run(call, SAMPLES / name, total // 2), "of", total)
            expected[name] = summary(igsslab.load(SAMPLES / name))
            (SAMPLES / name / "writer.lock").unlink()
    lines = (f"{json.dumps(name)}: {json.dumps(about)}" for name, about in expected.items())
    index.write_text("{\n" + ",\n".join(lines) + "\n}\n", "utf-8")
