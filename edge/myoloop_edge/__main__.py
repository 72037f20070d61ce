"""`python -m myoloop_edge` is the `myoloop` command."""

from myoloop_edge.commands.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
