"""Settings that suit a short process, and that the library leaves alone."""

import gc
import os
import warnings
from importlib.metadata import version

from jaxev.numerics.cache import COMPILED, cache_folder, trim_cache


def favour_quick_compilation() -> None:
    """JAX 0.10's older CPU code generator compiles up to twice as fast, to somewhat slower code."""
    flags = os.environ.get("XLA_FLAGS", "")
    # XLA stops the process at a flag that it does not know, and later versions drop this one.
    if version("jaxlib").startswith("0.10.") and "xla_cpu_use_fusion_emitters" not in flags:
        os.environ["XLA_FLAGS"] = f"{flags} --xla_cpu_use_fusion_emitters=false".strip()


def keep_compiled_code() -> None:
    """Turn on JAX's persistent cache, so that a second run skips compilation."""
    # Importing and tracing make many objects and little garbage.
    gc.set_threshold(50_000)
    import jax

    folder = cache_folder()
    if folder is None:
        return
    trim_cache(folder)
    if jax.config.values["jax_compilation_cache_dir"]:
        return
    compiled = folder / COMPILED
    try:
        compiled.mkdir(parents=True, exist_ok=True, mode=0o700)
    except OSError:
        return
    if os.access(compiled, os.W_OK):
        # A damaged entry is only compiled again.
        warnings.filterwarnings("ignore", "Error (reading|writing) persistent compilation cache")
        jax.config.update("jax_compilation_cache_dir", str(compiled))
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.0)
