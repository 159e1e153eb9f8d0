"""The `bappi` command."""
