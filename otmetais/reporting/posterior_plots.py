"""The density of an input before and after the evidence."""

import numpy as np
import openturns as ot
from scipy import ndimage

from ..bridge.arrays import Array
from . import graphs

_SHOWN_TAIL = 0.002  # of a sample, that is cut off on each side
_BINS = 120
_SMOOTHING = 2.0  # in bins
_HEADROOM = 1.35  # the height of the plot over that of the curves, which leaves room for the legend


def draw_marginal(name: str, prior: Array, posterior: Array) -> ot.Graph:
    """Draw the densities of two samples of one input."""
    before = _density(prior)
    after = _density(posterior)
    drawables = [
        graphs.curve(*before, graphs.GREY, "prior", "dashed"),
        graphs.curve(*after, graphs.BLUE, "given the evidence"),
    ]
    figure = graphs.graph("", name, "density", drawables)
    values, heights = np.hstack([before, after])
    figure.setBoundingBox(ot.Interval([values.min(), 0.0], [values.max(), _HEADROOM * heights.max()]))
    figure.setLegendCorner([])
    figure.setLegendPosition("upper right")
    return figure


def _density(sample: Array) -> tuple[Array, Array]:
    """Return a smoothed histogram. A kernel of the usual width would merge two peaks."""
    low, high = np.quantile(sample, [_SHOWN_TAIL, 1 - _SHOWN_TAIL])
    counts, edges = np.histogram(sample, _BINS, (low, high))
    heights = ndimage.gaussian_filter1d(counts / len(sample) / np.diff(edges), _SMOOTHING)
    return (edges[:-1] + edges[1:]) / 2, heights
