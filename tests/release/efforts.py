"""How much each recorded command may trace and compile, since a first run's time goes on that.

After a change that makes a command do less, lower its cap. To raise one needs a reason.
"""

from typing import NamedTuple

# In place of `-m jaxev`, this logs what is traced and compiled.
LOGGED = """
import logging, os, runpy
os.environ["JAX_LOG_COMPILES"] = "1"
logging.basicConfig()
logging.getLogger("jaxev").setLevel(logging.DEBUG)
logging.getLogger("jax").propagate = False
runpy.run_module("jaxev", run_name="__main__")
"""


class Effort(NamedTuple):
    """The kernels that `batch_map` traced, and the programs of any size that XLA compiled."""

    traces: int
    compilations: int

    @classmethod
    def in_log(cls, log):
        """Count them in what a command prints to standard error under `LOGGED`."""
        return cls(log.count("Tracing a kernel"), log.count("Finished XLA compilation"))

    def excesses_over(self, cap):
        for name, count, most in zip(self._fields, self, cap, strict=True):
            if count > most:
                yield f"{count} {name}, where the cap is {most}"
            # A count of none may mean that the log is now worded in another way.
            if most and not count:
                yield f"no {name} were found in the log"


# Each is the count and two more, since threads that race for a program may both make it.
CAPS = {
    "demo": Effort(6, 9),
    "inspect": Effort(0, 0),
    "validate": Effort(8, 9),
    "fit": Effort(10, 14),
    "fit-trend": Effort(11, 14),
    "fit-trend-mle": Effort(9, 11),
    "fit-direction": Effort(13, 15),
    "fit-season": Effort(13, 18),
    "fit-sampler": Effort(6, 8),
    "families": Effort(14, 15),
    "largest": Effort(6, 9),
    "idf": Effort(6, 8),
    "attribute": Effort(5, 5),
    "coverage": Effort(5, 13),
    "run": Effort(37, 39),
    "joint": Effort(14, 19),
    "waves": Effort(10, 12),
    "response": Effort(10, 18),
    "grid": Effort(6, 8),
    "attribute-maps": Effort(8, 5),
    "smooth": Effort(15, 27),
    "predict": Effort(17, 29),
    "regional": Effort(7, 7),
    "pool": Effort(8, 13),
    "simulate-grid": Effort(0, 0),
    "simulate-buoy": Effort(0, 0),
}
