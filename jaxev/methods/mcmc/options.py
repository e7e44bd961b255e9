"""The options of a sampler, which each model's coordinates read."""

from dataclasses import dataclass

from jaxev.methods.base import Method
from jaxev.methods.mcmc.driver import Run
from jaxev.numerics.checks import MOST_REPEATS, require_choice, require_count

KERNEL_NAMES = ("hmc", "mh", "mmala", "nuts", "independence")


@dataclass(frozen=True, repr=False)
class ChainOptions(Method):
    """The fields of `MCMC`, which documents them."""

    kernel: str = "nuts"
    draws: int = 1000
    warmup: int = 1000
    chains: int = 4
    thin: int | None = None
    sample_roughness: bool = False

    is_posterior = True
    makes_draws = True

    def __post_init__(self) -> None:
        require_choice("sampler", self.kernel, KERNEL_NAMES)
        for name, least in (("chains", 2), ("draws", 20), ("warmup", 20), ("thin", 1)):
            if (count := getattr(self, name)) is not None or name != "thin":
                require_count(name, count, least, MOST_REPEATS)
                # A NumPy integer would be taken for data.
                vars(self)[name] = int(count)

    @property
    def name(self) -> str:  # type: ignore[override]
        return self.kernel

    def length(self, usual_thin: int) -> Run:
        return Run(self.warmup, self.draws, self.thin or usual_thin)
