"""`agent.network=lstm`: a policy network for PPO. It needs no knowledge of PPO, or of table tennis."""

import torch
from torch import Tensor, nn


class Lstm(nn.Module):
    def __init__(self, inputs: int, outputs: int, memory_size: int) -> None:
        super().__init__()
        self.state_size = 2 * memory_size  # the hidden and the cell state, side by side
        self.lstm = nn.LSTM(inputs, memory_size)
        self.mean = nn.Linear(memory_size, outputs)

    def forward(self, observations: Tensor, state: Tensor) -> tuple[Tensor, Tensor]:
        """Map (T, N, inputs) observations and the (N, S) state before them to mean actions and the state after."""
        hidden, cell = (part.contiguous() for part in state[None].chunk(2, dim=2))
        features, after = self.lstm(observations, (hidden, cell))
        return self.mean(features), torch.cat(after, dim=2)[0]
