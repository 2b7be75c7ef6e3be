"""The Bokeh figure that the live page's grid and plots are drawn on."""

from typing import Any

from bokeh.plotting import figure

_PAGE_COLOUR = "#FAFAFA"  # of Dask's dashboard


def canvas(height: int, **options: Any) -> Any:
    """As wide as its place, and without tools. Its border is opaque, or it keeps traces of an earlier layout."""
    return figure(
        height=height,
        sizing_mode="stretch_width",
        tools="",
        toolbar_location=None,
        border_fill_color=_PAGE_COLOUR,
        styles={"clip-path": "inset(2px)"},  # Bokeh never repaints the outermost pixels
        **options,
    )
