"""The one place where users' arguments are checked and turned into clean arrays."""
