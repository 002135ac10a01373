"""The `sbc` command line."""

from flows.cli.app import main as main  # Installed `sbc` scripts name `flows.cli:main`.
