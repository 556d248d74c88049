"""One module a command, each with `run(args, launch)`, which returns the exit status."""
