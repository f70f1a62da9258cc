"""The former name of `arguments`."""

from pdgrid.cli.arguments import *  # noqa: F403
