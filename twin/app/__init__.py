"""The program: the commands, the daemon and the demo."""
