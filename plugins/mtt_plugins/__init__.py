"""The built-in plugins of mtt. They load through entry points and use only the public names of `mtt`."""
