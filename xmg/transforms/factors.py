"""What a transform says of its output."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Factors:
    """What holds by construction, over the weighted samples that the transform was fitted to.

    False promises nothing: a mean or a variance that is not promised has to be measured.
    """

    gaussian: bool = False  # each factor on its own was made normal
    centred: bool = False  # each has mean 0
    unit_variance: bool = False
    uncorrelated: bool = False  # at one location; so independent, if they are jointly Gaussian

    @property
    def standard_normal(self) -> bool:
        return self.gaussian and self.centred and self.unit_variance
