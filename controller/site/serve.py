"""Settings of the dashboard, the API and the servers that face upward."""

from controller.site.section import Section


class Serve(Section):
    pass
