"""How the simulated copy of a site behaves. The daemon ignores these."""

from controller.site.section import Section


class Simulation(Section):
    pass
