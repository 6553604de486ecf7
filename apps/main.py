"""The dashboard, for `panel serve apps/`."""

from workbench.dashboards.page import TITLE, page

page().servable(title=TITLE)
