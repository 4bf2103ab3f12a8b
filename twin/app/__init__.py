"""The program: loading settings, the daemon, the demo and the commands."""
