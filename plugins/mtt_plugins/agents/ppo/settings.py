"""The keys of `agent=ppo`."""

from dataclasses import dataclass
from typing import Annotated, Literal

from pydantic import Field, NonNegativeFloat, PositiveFloat, PositiveInt

import mtt
from mtt_plugins.agents.networks.mlp import Activation, HiddenSizes

LogStd = Annotated[float, Field(ge=-10.0, le=5.0)]


@dataclass(frozen=True)
class PpoSettings:
    """See conf/agent/ppo.yaml."""

    hidden: HiddenSizes
    activation: Activation
    batch_steps: Annotated[int, Field(ge=1, le=2**24)]
    minibatches: PositiveInt
    epochs: PositiveInt
    learning_rate: PositiveFloat
    log_std_rate_factor: NonNegativeFloat
    initial_log_std: LogStd
    final_log_std: LogStd | None
    discount: mtt.Share
    gae_lambda: mtt.Share
    clip: PositiveFloat
    clip_value: bool
    value_weight: NonNegativeFloat
    entropy_weight: NonNegativeFloat
    max_grad_norm: PositiveFloat
    reward_scale: PositiveFloat
    gradients: Literal["fast", "autograd"]
    # A config that was written before these keys existed keeps its meaning.
    optimiser: Literal["adam", "muon"] = "adam"
    overlap: bool = False
