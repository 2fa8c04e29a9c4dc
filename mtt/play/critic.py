"""`critic_observation`: further parts of the observation, which only a learner's value network sees."""

from mtt.config.settings import suggest
from mtt.errors import ConfigError
from mtt.interfaces import ObservationPart, SimulatorPart
from mtt.plugging.context import Context


def critic_parts(context: Context) -> dict[str, ObservationPart | SimulatorPart]:
    """Return the parts that `critic_observation` lists, by name and in order. Outside training there are none."""
    names, known = context.config.get("critic_observation") or [], context.registry.names("observation")
    for name in names:
        if name not in known:
            raise ConfigError(f"critic_observation lists {name!r}, which is unknown. {suggest(name, known)}")
    if context.purpose != "train":
        return {}
    return {name: context.registry.factory("observation", name)(context) for name in names}
