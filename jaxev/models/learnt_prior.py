"""A prior on the tail index that was learnt from a network of sites."""

import json
from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass

from jaxev.models.named_priors import NetworkPrior

# The attribute under which maps, or a file that holds only the prior, keep one as JSON.
LEARNT_PRIOR = "learnt_prior"


@dataclass(frozen=True, repr=False)
class LearntPrior(Mapping[str, NetworkPrior]):
    """A normal prior on xi for any site that is like those of a network.

    `jaxev.learn_prior` gives one. Pass it wherever `prior=` is taken, and keep it with `jaxev.save`.
    `str(prior)` is the same prior as text, for the command line or a study.

    Attributes:
        mean: The mean of xi over the network.
        deviation: The prior's standard deviation. It is more than the `spread`, by as much as the
            `standard_error` calls for.
        spread: The standard deviation of xi between the sites.
        standard_error: That of the mean, which allows for the storms that the sites share.
        sites: The number of sites from which it was learnt.
        minima: Whether it is for the lower tail.

    Example:
        >>> str(LearntPrior(0.1, 0.05, spread=0.04, standard_error=0.02, sites=80))
        'xi=learnt(0.1,0.05)'
    """

    mean: float
    deviation: float
    spread: float
    standard_error: float
    sites: int
    minima: bool = False

    def __getitem__(self, name: str) -> NetworkPrior:
        if name != "xi":
            raise KeyError(name)
        return NetworkPrior(self.mean, self.deviation, self.minima)

    def __iter__(self) -> Iterator[str]:
        yield "xi"

    def __len__(self) -> int:
        return 1

    def __str__(self) -> str:
        return f"xi={self['xi']}"

    def __repr__(self) -> str:
        return (
            f"{self}, learnt from {self.sites:,} sites: xi varies between them by "
            f"{self.spread:g}, and its mean has a standard error of {self.standard_error:g}"
        )

    def with_its_origin(self, source: str = "") -> str:
        """Return the prior as text, with a remark on where it comes from, for results to show.

        Args:
            source: More words on the sites, such as "of hs in levels.nc".
        """
        return f"{self} # from {self.sites:,} sites {source}".rstrip()

    def to_json(self) -> str:
        """Return its fields as JSON, as the attribute `learnt_prior` of maps holds them."""
        return json.dumps(asdict(self))
