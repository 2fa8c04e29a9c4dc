"""Open the store of a search's study before the sweeper does, whose faults end in a traceback."""

import importlib.metadata

from omegaconf import DictConfig

import mtt


def check_storage(sweeper: DictConfig) -> None:
    if not sweeper._target_.endswith(".OptunaSweeper") or not isinstance(sweeper.storage, str):
        return
    optuna_version, sql_version = (importlib.metadata.version(name) for name in ("optuna", "sqlalchemy"))
    if optuna_version.startswith("2.") and not sql_version.startswith("1."):
        raise mtt.ConfigError(
            f"hydra.sweeper.storage does not work with Optuna {optuna_version} and SQLAlchemy {sql_version}. "
            "In mtt's folder, run: pip install '.[sweeps]'"
        )
    import optuna

    try:
        optuna.storages.get_storage(sweeper.storage)
    except Exception as error:  # each database's driver has errors of its own
        cause = (str(error).strip() or type(error).__name__).splitlines()[0]
        raise mtt.ConfigError(
            f"hydra.sweeper.storage cannot be opened: {cause}. Give a database's URL, such as sqlite:///study.db, in "
            "a folder that exists."
        ) from None
