"""Finished batches on disk, so that an interrupted run can resume."""

import json
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from ribosym.errors import InputError
from ribosym.files.atomic import writable_folder, write_text
from ribosym.files.text import check_format

FORMAT_VERSION = 1


class Checkpoint:
    """A folder with the run's settings, and a file for each batch, tied to its input by a digest."""

    def __init__(self, folder: str | Path, settings: Mapping[str, Any]) -> None:
        self.folder = writable_folder(folder)
        self._manifest = self.folder / "ribosym-checkpoint.json"
        self._settings = json.loads(json.dumps(settings))
        if self._manifest.exists():
            stored = self._read(self._manifest, "settings")["settings"]
            if changed := [key for key, value in self._settings.items() if key in stored and stored[key] != value]:
                raise self._refusal(f"was made with other settings ({', '.join(changed)})")

    def _refusal(self, cause: str) -> InputError:
        return InputError(f"the checkpoint {self.folder} {cause}. Run as before to resume, or delete that folder")

    def _read(self, path: Path, *keys: str) -> dict[str, Any]:
        try:
            content = json.loads(path.read_text(encoding="utf-8"))
            whole = all(key in content.keys() for key in keys)  # noqa: SIM118 (a list has no keys, and must fail)
        except (OSError, ValueError, AttributeError, RecursionError):
            whole = False
        if not whole:
            raise self._refusal(f"has a damaged file, {path.name}")
        check_format(content, FORMAT_VERSION)
        return content

    def _batch(self, number: int) -> Path:
        return self.folder / f"ribosym-batch-{number:06d}.json"

    def load(self, number: int, digest: str) -> list[dict[str, Any]] | None:
        """Return a batch's rows, or None if it is not finished."""
        if not (self._manifest.exists() and self._batch(number).exists()):
            return None
        content = self._read(self._batch(number), "digest", "rows")
        if content["digest"] != digest:
            raise self._refusal("was made from other genes or initiation rates")
        return content["rows"]

    def save(self, number: int, digest: str, rows: list[dict[str, Any]]) -> None:
        """Store a finished batch."""
        if not self._manifest.exists():
            write_text(self._manifest, json.dumps({"format_version": FORMAT_VERSION, "settings": self._settings}))
        write_text(self._batch(number), json.dumps({"format_version": FORMAT_VERSION, "digest": digest, "rows": rows}))

    def remove(self) -> None:
        """Delete our files, and the folder if nothing else is in it."""
        for path in [*self.folder.glob("ribosym-batch-*.json"), self._manifest]:
            path.unlink(missing_ok=True)
        with suppress(OSError):
            self.folder.rmdir()

    def remove_if_unused(self) -> None:
        """Leave nothing behind after a run that finished no batch."""
        if not self._manifest.exists():
            self.remove()
