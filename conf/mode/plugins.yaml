# List the installed plugins, and the package that each comes from.
name: plugins
