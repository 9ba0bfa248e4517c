"""Any program as a model: its parameters go in as arguments, and a table comes out."""

from __future__ import annotations

import os
import re
import shlex
import shutil
import tempfile
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from igsslab import table_reader
from igsslab.errors import InputError, ModelError, positive
from igsslab.models.adapters.digests import file_digest
from igsslab.models.adapters.names import unknown_name
from igsslab.models.adapters.program import run_program

ERROR_TAIL = 2000  # bytes of error output that a failure keeps; a rule of thumb

# "{name}", or "{{name}}" for the text "{name}" itself. Other braces, as in awk, are left alone.
_PLACEHOLDER = re.compile(r"\{\{(?P<escaped>[^\W\d][\w.?-]*)\}\}|\{(?P<name>[^\W\d][\w.?-]*)\}")
_OUR_NAMES = ("seed", "output")

Word = str | os.PathLike[str]


def from_command(
    command: Sequence[Word],
    *,
    timeout: float | None = None,
    files: Sequence[Word] = (),
    read_options: Mapping[str, Any] | None = None,
) -> Command:
    """Make a model of a program, which is run without a shell, each time in a new empty folder.

    Args:
        command: The program and its arguments. In them, "{name}" stands for that parameter,
            "{seed}" for the seed, and "{output}" for a file to write the table to. Without that,
            the table is read from standard output. A file that is named here may be relative.
        timeout: The seconds after which a call is killed, and counts as failed.
        files: Other files or folders that the program reads, which are copied into its folder.
        read_options: Arguments for `read_table`, such as `{"decimal": ","}`.

    Returns:
        A model `(parameters, seed)`, which returns the table as `read_table` reads it.

    Example:
        >>> import sys
        >>> script = "import sys; print('area'); print(float(sys.argv[1]) ** 2)"
        >>> model = from_command([sys.executable, "-c", script, "{side}"])
        >>> model({"side": 1.5}, seed=1)["area"].tolist()
        [2.25]
    """
    if isinstance(command, str | os.PathLike) or not command:
        raise InputError(
            "Give the command as a list of words, like ['Rscript', 'sir.R', '--beta', '{beta}']."
        )
    if isinstance(files, str | os.PathLike):
        files = [files]
    copied = [Path(file).expanduser().absolute() for file in files]
    for path in copied:
        if not path.exists():
            raise InputError(f"There is no file {path}. Check the path.")
    timeout = None if timeout is None else positive("timeout", timeout)
    return Command([str(word) for word in command], timeout, copied, dict(read_options or {}))


class Command:
    """A program, with the settings that `from_command` was given."""

    behaviour_version = 1  # raise it when a seed gives other numbers
    starts_programs = True  # so that it runs only in workers that an interrupt can kill

    def __init__(
        self, words: list[str], timeout: float | None, files: list[Path], options: dict[str, Any]
    ) -> None:
        self.command = words
        self.timeout = timeout
        self.read_options = options
        self._copied = files
        program = shutil.which(os.path.expanduser(words[0]))  # noqa: PTH111, as Path drops a "./"
        program = program or shutil.which(words[0], path=os.curdir)
        if program is None:
            raise InputError(
                f"There is no program {words[0]!r} that can be run. Install it, or give its path."
            )
        # The program runs in another folder, so it gets the files' whole paths.
        self._program = Path(program).absolute()
        self._named_files: list[Path] = []
        self._arguments = [self._with_whole_path(word) for word in words[1:]]
        found = [match["name"] for word in words[1:] for match in _PLACEHOLDER.finditer(word)]
        self._placeholders = list(dict.fromkeys(filter(None, found)))

    @property
    def parameters(self) -> dict[str, None]:
        """The names in the command. None of them has a default."""
        return {name: None for name in self._placeholders if name not in _OUR_NAMES}

    def file_digests(self) -> dict[str, str | None]:
        """Return a hash of the program and of each file that it is known to read, as of now."""
        paths = [self._program, *self._named_files]
        for path in self._copied:
            paths += sorted(path.rglob("*")) if path.is_dir() else [path]
        digests: dict[str, str | None] = {}
        for path in paths:
            name = path.name
            while name in digests:
                name += "'"
            digests[name] = file_digest(path)
        return digests

    def __call__(self, parameters: Mapping[str, Any] | None = None, seed: int = 0) -> pd.DataFrame:
        """Run the program once, and return its table. A failure raises `ModelError`."""
        given = {} if parameters is None else dict(parameters)
        self.check_parameters(given)
        with (
            tempfile.TemporaryDirectory(prefix="igsslab-", ignore_cleanup_errors=True) as folder,
            tempfile.TemporaryFile() as errors,
        ):
            work = Path(folder, "work")
            work.mkdir()
            for path in self._copied:
                copy = shutil.copytree if path.is_dir() else shutil.copy
                copy(path, work / path.name)
            printed = Path(folder, "printed.csv")
            output = work / "output.csv" if "output" in self._placeholders else printed
            words = self._filled_in(given | {"seed": seed, "output": output})
            with printed.open("wb") as standard_output:
                failure = run_program(words, work, (standard_output, errors), self.timeout)
            if failure is None:
                try:
                    return self._read(output)
                except InputError as error:
                    failure = f"gave no table ({error})"
            errors.seek(max(errors.seek(0, os.SEEK_END) - ERROR_TAIL, 0))
            tail = errors.read().decode(errors="replace").strip()
        ending = f" Its error output ends: {tail}" if tail else ""
        raise ModelError(f"{self._program.name} {failure}.{ending}")

    def check_parameters(self, names: Iterable[str]) -> None:
        """Refuse a parameter that the command has no place for, and a place with no parameter."""
        given = list(names)
        needed = self.parameters
        for name in given:
            if name not in needed:
                raise unknown_name("parameter", name, needed)
        for name in needed:
            if name not in given:
                raise InputError(
                    f"The command needs a value for {{{name}}}. Vary it, or give it in fixed=. If "
                    f"the braces are meant for the program, write {{{{{name}}}}}."
                )

    def __repr__(self) -> str:
        return f"The command {shlex.join(self.command)}"

    def _with_whole_path(self, word: str) -> str:
        """Return the word with its whole path, if it is a file or is like "--option=file"."""
        option, equals, value = word.partition("=")
        for prefix, name in (("", word), (option + equals, value)):
            # Unlike Path, os.path has no objection to a script that is too long for a file name.
            is_file = os.path.isfile(name)  # noqa: PTH113
            is_folder = os.sep in name[1:] and os.path.isdir(name)  # noqa: PTH112
            if is_file:
                self._named_files.append(Path(name).absolute())
            if is_file or is_folder:
                return prefix + os.path.join(Path.cwd(), name)  # noqa: PTH118, to keep a last "/"
        return word

    def _filled_in(self, values: Mapping[str, Any]) -> list[str]:
        def text_for(match: re.Match[str]) -> str:
            return str(values[match["name"]]) if match["name"] else f"{{{match['escaped']}}}"

        return [str(self._program), *(_PLACEHOLDER.sub(text_for, word) for word in self._arguments)]

    def _read(self, output: Path) -> pd.DataFrame:
        if not output.is_file():
            raise InputError("it did not write the file {output}")
        return table_reader.read_table(output, **self.read_options)
