"""The daemon: tasks, schedule, systemd, device wiring."""
