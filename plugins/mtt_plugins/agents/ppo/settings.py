"""The keys of `agent=ppo`."""

from dataclasses import dataclass
from typing import Annotated, Literal

from pydantic import Field, NonNegativeFloat, PositiveFloat

import mtt
from mtt_plugins.agents.networks import Activation, HiddenSizes, Width
from mtt_plugins.agents.resources import COPIES_OF_WEIGHTS, count_weights, require_memory

LogStd = Annotated[float, Field(ge=-10.0, le=5.0)]
MOST_GRADIENT_STEPS = 100_000  # of one update, during which a run shows no progress and saves nothing


@dataclass(frozen=True)
class PpoSettings:
    """See conf/agent/ppo.yaml."""

    hidden: HiddenSizes
    activation: Activation
    batch_steps: Annotated[int, Field(ge=1, le=2**24)]
    minibatches: Annotated[int, Field(ge=1, le=MOST_GRADIENT_STEPS)]
    epochs: Annotated[int, Field(ge=1, le=1000)]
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
    gradients: Literal["fast", "autograd"] = "fast"  # changes nothing
    # A config that was written before these keys existed keeps its meaning.
    optimiser: Literal["adam", "muon"] = "adam"
    overlap: bool = False
    mean_limit: PositiveFloat | None = None
    network: str | None = None
    memory: Literal["none", "gru"] | None = "none"
    memory_size: Width = 32
    sequence_steps: Annotated[int, Field(ge=1, le=1024)] = 16
    history: Annotated[int, Field(ge=1, le=256)] = 1
    noise_steps: Annotated[int, Field(ge=1, le=100)] = 1
    stagger_steps: Annotated[int, Field(ge=0, le=10_000)] = 0
    critic_hidden: HiddenSizes | None = None
    critic_rate_factor: PositiveFloat = 1.0
    weight_decay: mtt.Share = 0.0
    fine_tuning_rate: PositiveFloat | None = None

    def noise_steps_for(self, arms: int) -> int:
        """A single arm may be a real one, whose every step is worth a decision."""
        return self.noise_steps if arms > 1 else 1

    def architecture(self) -> mtt.State:
        """Return the settings that saved weights depend on."""
        layers: mtt.State = {"hidden": list(self.hidden), "activation": self.activation, "network": self.network}
        sized = {"memory_size": self.memory_size} if self.network or self.memory == "gru" else {}
        layers["critic_hidden"] = self.critic_hidden and list(self.critic_hidden)
        return layers | {"memory": self.memory or "none", "history": self.history} | sized

    def check(self, observation_size: int, muscles: int, training: bool) -> None:
        """Refuse settings that contradict each other, or that need more time or memory than there is."""
        if self.network is not None and self.memory == "gru":
            raise mtt.ConfigError(
                f"agent.network={self.network} and agent.memory=gru each choose the policy's network. Leave one out."
            )
        if self.epochs * min(self.minibatches, self.batch_steps) > MOST_GRADIENT_STEPS:
            raise mtt.ConfigError(
                f"agent.epochs={self.epochs} times agent.minibatches={self.minibatches} is over the limit of "
                f"{MOST_GRADIENT_STEPS:,} gradient steps in an update. Lower one of them."
            )
        memory, rows = self.memory_size * (self.memory == "gru"), self.batch_steps * training
        inputs = observation_size * self.history + memory
        critic = self.critic_hidden or self.hidden
        weights = count_weights(inputs, *self.hidden, muscles) + 3 * memory * inputs
        of_critic = count_weights(inputs, *critic, 1)
        layers = "agent.critic_hidden" if self.critic_hidden and of_critic > weights else "agent.hidden"
        activations = 2 * rows // self.minibatches * (sum(self.hidden) + sum(critic) + 8 * memory)
        require_memory(
            {
                layers + " or agent.memory_size" * bool(memory): COPIES_OF_WEIGHTS * (weights + of_critic),
                "agent.batch_steps" + " or agent.history" * (self.history > 1): 6 * rows * (inputs + muscles),
                f"{layers}, or raise agent.minibatches": activations,
            }
        )
