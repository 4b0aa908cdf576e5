"""The pure step: estimation, modes, sequencing, shedding, guard."""
