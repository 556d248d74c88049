"""One module a command, each with `run(request, launch)`, which returns the exit status."""
