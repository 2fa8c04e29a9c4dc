"""Rewards for a finished stroke."""

import mtt


@mtt.hookimpl
def mtt_rewards() -> mtt.Factories:
    return {
        "hit": mtt.Lazy("mtt_plugins.rewards.paper:HitReward"),
        "precise": mtt.Lazy("mtt_plugins.rewards.precise:PreciseReward"),
        "return": mtt.Lazy("mtt_plugins.rewards.paper:ReturnReward"),
        "smash": mtt.Lazy("mtt_plugins.rewards.paper:SmashReward"),
        "sparse": mtt.Lazy("mtt_plugins.rewards.sparse:SparseReward"),
    }
