"""What the two trainers share: torch set-up, features, and the export to numpy."""

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import nn

from safeskip.arrays import Array


def seed_torch(seed: int) -> None:
    """Make training repeat exactly. Networks this small are also fastest on one thread."""
    torch.manual_seed(seed)
    torch.set_num_threads(1)


def tensor(values: ArrayLike) -> torch.Tensor:
    """In the precision of the networks."""
    return torch.tensor(values, dtype=torch.float32)


def perceptron(inputs: int, width: int, outputs: int) -> nn.Sequential:
    """A network with two hidden layers."""
    return nn.Sequential(
        nn.Linear(inputs, width),
        nn.ReLU(),
        nn.Linear(width, width),
        nn.ReLU(),
        nn.Linear(width, outputs),
    )


def standardised(features: Array, samples: Array) -> Array:
    """A linear map, with a bias column added so that its values on the samples have spread 1."""
    values = samples @ features.T
    spread = np.where(values.std(axis=0) > 1e-9, values.std(axis=0), 1.0)
    return np.c_[features, -values.mean(axis=0)] / spread[:, None]


def apply(features: Array, observed: Array) -> torch.Tensor:
    """The features of observations, as the networks take them."""
    return torch.from_numpy(observed @ features[:, :-1].T + features[:, -1]).float()


def scores(network: nn.Module, features: Array, observed: Array) -> Array:
    """The network's output for each observation."""
    with torch.no_grad():
        return network(apply(features, observed)).numpy()


def export(features: Array, network: nn.Sequential) -> list[Array]:
    """The layers of a `NeuralNetwork`."""
    linear = [layer for layer in network if isinstance(layer, nn.Linear)]
    return [features, *(torch.column_stack([x.weight, x.bias]).detach().numpy() for x in linear)]
