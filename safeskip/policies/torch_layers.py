"""The torch code that both trainers use: seeding, perceptrons, feature maps and export.

A feature map is an affine map from an observation to a neural network's input. It is a matrix of
shape (features, observed + 1), whose last column is the bias.
"""

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import nn

from safeskip.arrays import Array


def seed_torch(seed: int) -> None:
    """Seed torch and use one thread, so that training repeats exactly.

    Neural networks this small are also fastest on one thread.
    """
    torch.manual_seed(seed)
    torch.set_num_threads(1)


def tensor(values: ArrayLike) -> torch.Tensor:
    """Return the values as a tensor in single precision, which the neural networks use."""
    return torch.tensor(values, dtype=torch.float32)


def perceptron(inputs: int, width: int, outputs: int) -> nn.Sequential:
    """Return a neural network with two hidden layers, each of `width` ReLUs."""
    return nn.Sequential(
        nn.Linear(inputs, width),
        nn.ReLU(),
        nn.Linear(width, width),
        nn.ReLU(),
        nn.Linear(width, outputs),
    )


def standardised(features: Array, samples: Array) -> Array:
    """Return an affine map to features that have mean 0 and deviation 1 on the samples.

    `features` is a linear map of shape (features, observed), and `samples` has an observation in
    each row. A feature that is constant on the samples is only centred.
    """
    values = samples @ features.T
    spread = np.where(values.std(axis=0) > 1e-9, values.std(axis=0), 1.0)
    return np.c_[features, -values.mean(axis=0)] / spread[:, None]


def apply(features: Array, observed: Array) -> torch.Tensor:
    """Apply the affine map `features` to each row of `observed`, and return a tensor.

    The last column of `features` is the bias.
    """
    return torch.from_numpy(observed @ features[:, :-1].T + features[:, -1]).float()


def scores(network: nn.Module, features: Array, observed: Array) -> Array:
    """Return the neural network's output for each row of `observed`, without gradients."""
    with torch.no_grad():
        return network(apply(features, observed)).numpy()


def export(features: Array, network: nn.Sequential) -> list[Array]:
    """Return the affine input map and the perceptron's weights as a `NeuralNetwork`'s layers."""
    linear = [layer for layer in network if isinstance(layer, nn.Linear)]
    return [features, *(torch.column_stack([x.weight, x.bias]).detach().numpy() for x in linear)]
