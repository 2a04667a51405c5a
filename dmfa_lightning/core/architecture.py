"""How many components and factors each layer has."""

import math
import re
from dataclasses import dataclass
from typing import Self

from dmfa_lightning.support.errors import DMFAError
from dmfa_lightning.support.limits import MAX_PATHS, MAX_POSTERIOR_BYTES


@dataclass(frozen=True)
class Architecture:
    components: tuple[int, ...]  # K of each layer
    factors: tuple[int, ...]  # D of each layer

    @classmethod
    def parse(cls, text: object) -> Self:
        """Read `10x5-10x2`: ten components with five factors, then ten with two."""
        layers = [re.fullmatch(r"([0-9]{1,9})x([0-9]{1,9})", layer) for layer in str(text).strip().lower().split("-")]
        sizes = [(int(layer[1]), int(layer[2])) for layer in layers if layer]
        if len(sizes) < len(layers) or any(components == 0 for components, _ in sizes):
            raise DMFAError(
                f"arch={text} is not an architecture. Write KxD (components x factors, K from 1) for each layer, "
                "joined by '-', as in arch=10x5-10x2. Or let arch=auto choose."
            )
        architecture = cls(*zip(*sizes, strict=True))
        if architecture.paths > MAX_PATHS:
            raise DMFAError(
                f"arch={text} has {architecture.paths:,} paths (the product of its K), and the limit is "
                f"{MAX_PATHS:,}. Use fewer components or layers."
            )
        return architecture

    def __str__(self) -> str:
        return "-".join(f"{k}x{d}" for k, d in zip(self.components, self.factors, strict=True))

    @property
    def paths(self) -> int:
        return math.prod(self.components)

    def inputs(self, features: int) -> tuple[int, ...]:
        """The size of each layer's input."""
        return (features, *self.factors[:-1])

    def parameters(self, features: int) -> int:
        """How many loadings, means, noise variances and free weights there are."""
        layers = zip(self.components, self.inputs(features), self.factors, strict=True)
        return sum(k * inputs * (factors + 2) + k - 1 for k, inputs, factors in layers)

    def check(self, features: int, rows: int) -> None:
        """Raise unless the architecture can be fitted to data of this size."""
        for layer, (inputs, factors) in enumerate(zip(self.inputs(features), self.factors, strict=True), 1):
            source = f"the data's {inputs} feature(s)" if layer == 1 else f"the {inputs} of layer {layer - 1}"
            if factors >= inputs:
                raise DMFAError(
                    f"arch={self}: layer {layer} has {factors} factors, which must be fewer than {source}. "
                    "Lower its D, or let arch=auto choose."
                )
            if factors == 0 and features > 1:
                raise DMFAError(f"arch={self}: layer {layer} has no factors. Only data with one feature takes D = 0.")
        if max(self.components) > rows:
            raise DMFAError(
                f"arch={self} has {max(self.components)} components in a layer, but the data has only {rows} usable "
                "row(s). Use no more components than rows."
            )
        covariance_bytes = 8 * (self.factors[0] + 1) ** 2 * max(self.components[0] * features, self.paths)
        if covariance_bytes > MAX_POSTERIOR_BYTES:
            raise DMFAError(
                f"arch={self} on {features:,} features needs {covariance_bytes / 2**30:,.0f} GiB for the posterior's "
                f"covariances, and the limit is {MAX_POSTERIOR_BYTES / 2**30:.0f} GiB. Lower the first layer's D or K."
            )
