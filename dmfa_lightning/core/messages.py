"""Integrating out the factors, from the last layer up. Nothing here depends on the rows.

A layer adds `c - t' diag(lam) t / 2 + t' V x - x' G x / 2` to the log joint, where `x = [z; 1]`. The layers below it
say `exp(log_scale - x' energy x / 2)` of its factors, once for each *subpath*: one component from each.
The sum is quadratic in `z`, so `z` integrates out and leaves a message of the same form on `[t; 1]`.
"""

from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import pad

from dmfa_lightning.core.distributions import LOG_2PI, diagonal, inverse_cholesky
from dmfa_lightning.core.estimates import Estimate


class Message(NamedTuple):
    log_scale: Tensor  # [subpath]
    energy: Tensor  # [subpath, factor + 1, factor + 1]


class Conditional(NamedTuple):
    """A layer's factors given its input, on each path. The input enters through `u = V' t`, its last entry set to 1.

    The path's log evidence is `log_scale - m / 2`, with `m = t' diag(lam) t - 2 t' V[:, -1] + offset - |whitener u|^2`.
    """

    log_scale: Tensor  # [..., subpath]
    offset: Tensor  # [..., subpath]
    whitener: Tensor  # [..., subpath, factor, factor + 1]
    gain: Tensor  # [..., subpath, factor + 1, factor + 1]: E[x] = gain u
    covariance: Tensor  # [..., subpath, factor + 1, factor + 1]: Cov[x], whose last row and column are zero


class DeepLayer(NamedTuple):
    gain: Tensor  # [component, subpath, factor + 1, input + 1]: E[x] = gain [t; 1]
    covariance: Tensor  # [component, subpath, factor + 1, factor + 1]


def integrate_factors(log_normaliser: Tensor, gram: Tensor, below: Message) -> Conditional:
    """Join a layer's `c` [...] and `G` [..., factor + 1, factor + 1] with each message from below."""
    joint = gram[..., None, :, :] + below.energy
    root = inverse_cholesky(joint[..., :-1, :-1])
    whitener = torch.cat([root, -root @ joint[..., :-1, -1:]], dim=-1)
    gain = pad(root.mT @ whitener, (0, 0, 0, 1))
    covariance = pad(gain[..., :-1], (0, 1))
    gain[..., -1, -1] = 1
    log_volume = diagonal(root).log().sum(-1) + root.shape[-1] * LOG_2PI / 2
    log_scale = log_normaliser[..., None] + below.log_scale + log_volume
    return Conditional(log_scale, joint[..., -1, -1], whitener, gain, covariance)


def integrate_deep_layers(estimates: Sequence[Estimate]) -> tuple[Message, list[DeepLayer]]:
    """The message that reaches the first layer, and the conditionals of the others from the top down."""
    message = _standard_normal(estimates[-1].mean)
    deep_layers: list[DeepLayer] = []
    for layer in reversed(estimates[1:]):
        projection = layer.projection()
        conditional = integrate_factors(layer.log_normaliser(), layer.gram(projection), message)
        projection = pad(projection, (0, 1))  # V' acting on [t; 1]
        linear = projection[:, -1].clone()
        projection[:, -1] = 0
        projection[:, -1, -1] = 1
        whitener = conditional.whitener @ projection[:, None]

        own = torch.diag_embed(pad(layer.precision, (0, 1)))
        own[:, -1, :] -= linear
        own[:, :, -1] -= linear
        energy = own[:, None] - whitener.mT @ whitener
        energy[..., -1, -1] += conditional.offset
        message = Message(conditional.log_scale.flatten(), energy.flatten(0, 1))
        deep_layers.insert(0, DeepLayer(conditional.gain @ projection[:, None], conditional.covariance))
    return message, deep_layers


def _standard_normal(coefficients: Tensor) -> Message:
    factors = coefficients.shape[-1] - 1
    energy = torch.diag(pad(coefficients.new_ones(factors), (0, 1)))
    return Message(coefficients.new_full((1,), -factors * LOG_2PI / 2), energy[None])
