"""The options of a sampler, which each model's coordinates read."""

from dataclasses import dataclass

from jaxev.methods.base import Method
from jaxev.methods.mcmc.driver import Run
from jaxev.numerics.checks import MOST_REPEATS, require_choice, require_count

KERNEL_NAMES = ("hmc", "mh", "mmala", "nuts", "independence")
_LEAST_COUNTS = {"chains": 2, "draws": 20, "warmup": 20, "thin": 1}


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
        for name, least in _LEAST_COUNTS.items():
            count = getattr(self, name)
            if name == "thin" and count is None:
                continue
            require_count(name, count, least, MOST_REPEATS)
            # A NumPy integer would be taken for data.
            vars(self)[name] = int(count)

    @property
    def name(self) -> str:  # type: ignore[override]
        """The name that `jaxev.posterior` knows it by, which is its kernel's."""
        return self.kernel

    def length(self, usual_thin: int) -> Run:
        """Return the length of each chain, with a kernel's usual thinning unless `thin` is given."""
        return Run(self.warmup, self.draws, self.thin or usual_thin)
