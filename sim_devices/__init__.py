"""Plant physics, device servers and faults. Shares no arithmetic with the controller."""
