"""The extremes that the pipeline draws, with no fit."""

from jaxev.pipeline.extraction import draw_extremes
from jaxev.pipeline.plan import resolve
from jaxev.pipeline.settings import Reading
from jaxev.pipeline.site import open_site


def extremes_at_site(data, value, settings):
    site = open_site(data, value, settings, Reading())
    plan = resolve(settings, site.outline)
    return site.labelled(plan, draw_extremes(plan, site.block))
