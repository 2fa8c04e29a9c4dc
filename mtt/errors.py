"""Errors that reach the user as one message, without a traceback. Each names the cause, then the remedy."""


class MttError(Exception):
    """Base of every error that is not a bug in mtt."""


class ConfigError(MttError):
    """A setting, or a combination of settings, cannot be used."""


class DataError(MttError):
    """A recording, run folder or checkpoint cannot be used."""


class PluginError(MttError):
    """A plugin failed to load or broke the contract of its interface."""


class HardwareError(MttError):
    """A device is silent or reports a fault."""
