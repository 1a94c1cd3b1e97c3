"""The subcommands of `rehear train`."""
