"""How this package runs JAX: in float64 without a global switch, one core a kernel, with a cache on disk."""

import hashlib
import os
import platform
import stat
import threading
import warnings
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import jax

from ribosym import progress
from ribosym.errors import InputError

Item = TypeVar("Item")
Result = TypeVar("Result")

# Splitting our small loops over threads costs more CPU time than it saves; whole kernels run side by side instead.
_CPU_OPTIONS = {"xla_cpu_prefer_vector_width": 512, "xla_disable_hlo_passes": "cpu-parallel-task-assigner"}


@cache
def _compiler_options() -> dict[str, Any]:
    """Return the tuning options if this XLA knows them. They change speed only."""
    if jax.default_backend() != "cpu":
        return {}
    try:
        jax.jit(lambda: 0, compiler_options=_CPU_OPTIONS).lower().compile()
    except jax.errors.JaxRuntimeError:
        return {}
    return _CPU_OPTIONS


def compiled(function: Callable[..., Any], static: tuple[str, ...] = ()) -> Callable[..., Any]:
    """Return `function` jit-compiled and run in float64, for calls from outside any JAX transformation."""

    @cache
    def jitted() -> Callable[..., Any]:
        return jax.jit(function, static_argnames=static, compiler_options=_compiler_options())

    def call(*arguments: Any, **keywords: Any) -> Any:
        with jax.enable_x64(True):
            return jitted()(*arguments, **keywords)

    return call


def require_float64(what: str) -> None:
    """Refuse to trace in float32 something that would lose its digits."""
    if jax.dtypes.canonicalize_dtype(float) != "float64":
        raise InputError(
            f"{what} needs float64: put the call, with any jit or grad, inside `with jax.enable_x64(True):`"
        )


def cores() -> int:
    """Return the number of cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def in_threads(
    function: Callable[[Item], Result], items: Iterable[Item], threads: int | None = None
) -> Iterator[Result]:
    """Map in order over threads, looking only a little ahead, so that input streams.

    After Ctrl-C or an error, each thread stops at its next report of progress.
    """
    threads = threads or cores()
    if threads == 1:
        yield from map(function, items)
        return
    pool, abandoned = ThreadPoolExecutor(threads), threading.Event()
    pending: list[Future[Result]] = []

    def give_up_if_abandoned(*_: object) -> None:
        if abandoned.is_set():
            raise CancelledError

    def run(item: Item) -> Result:
        with progress.listening(give_up_if_abandoned):
            return function(item)

    try:
        for item in items:
            pending.append(pool.submit(run, item))
            if len(pending) > 2 * threads:
                yield pending.pop(0).result()
        while pending:
            yield pending.pop(0).result()
    finally:
        abandoned.set()
        pool.shutdown(wait=False, cancel_futures=True)


def _processor_tag() -> str:
    description = platform.machine() + platform.processor()
    with suppress(OSError), open("/proc/cpuinfo") as info:
        description += next((line for line in info if line.startswith(("flags", "Features"))), "")
    return hashlib.sha256(description.encode()).hexdigest()[:12]


def use_compilation_cache() -> Path | None:
    """Keep compiled kernels on disk for later processes, and return the folder, or None if there is no safe one.

    The place is $RIBOSYM_CACHE (empty: no cache), or else ribosym in the user's cache folder. Entries are
    machine code, so each user and processor type gets a private subfolder, which others must not be able to write.
    """
    base = os.environ.get("RIBOSYM_CACHE")
    if base == "":
        return None
    user = os.getuid() if hasattr(os, "getuid") else 0
    try:
        root = Path(base) if base else Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "ribosym"
        folder = root / f"{user}-{_processor_tag()}"
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        found = folder.lstat()
    except (OSError, RuntimeError):
        return None
    shared = os.name == "posix" and (found.st_uid != user or found.st_mode & 0o022)
    if shared or not stat.S_ISDIR(found.st_mode) or not os.access(folder, os.W_OK):
        return None
    jax.config.update("jax_compilation_cache_dir", str(folder))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.05)
    # XLA logs each loaded kernel as made for another processor, since it takes tuning flags for processor features.
    jax.config.update("jax_logging_level", "CRITICAL")
    # An entry that another process is still writing, or a full disk, only means compiling again.
    warnings.filterwarnings("ignore", "Error (reading|writing) persistent compilation cache")
    return folder
