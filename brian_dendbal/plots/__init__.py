"""The shared style and the panels that figures are made of."""

from .panels import STYLE, draw_medians, draw_raster, draw_tiles, scheme_colour

__all__ = ["STYLE", "draw_medians", "draw_raster", "draw_tiles", "scheme_colour"]
