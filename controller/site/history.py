"""How much history the daemon keeps."""

from controller.site.section import Section


class History(Section):
    pass
