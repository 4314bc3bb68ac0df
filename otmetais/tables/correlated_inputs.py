"""The joint distribution of inputs whose correlations come as a table."""

from typing import Any

import numpy as np
import openturns as ot

from ..inputs.nataf import checked_marginals, normal_correlation
from .name_matching import require_same_order


def NatafDistribution(marginals: Any, pearson: Any) -> ot.JointDistribution:
    """Return the distribution with these marginals, a normal copula, and these Pearson correlations.

    Codes and data give Pearson's linear correlation. ``ot.NormalCopula`` takes that of the normal scores,
    which differs unless the marginals are normal.

    Parameters
    ----------
    marginals : list of :class:`openturns.Distribution`
        Their descriptions name the inputs.
    pearson : matrix
        An :class:`openturns.CorrelationMatrix`, an array or a DataFrame. The labels of a DataFrame must be
        in the order of the marginals, and name the inputs if the marginals do not.

    Raises
    ------
    ValueError
        If the marginals cannot have a correlation. The message gives the range that they can have.

    Examples
    --------
    >>> inputs = otmetais.NatafDistribution([ot.LogNormal(0.0, 0.5)] * 2, [[1.0, 0.6], [0.6, 1.0]])
    >>> round(inputs.getCopula().getParameter()[0], 3)
    0.629
    """
    distributions = checked_marginals(marginals)
    names = list(ot.JointDistribution(distributions).getDescription())
    if hasattr(pearson, "iloc"):
        names = _names_with_labels(distributions, names, pearson)
    try:
        matrix = np.array(pearson, float)
    except (TypeError, ValueError) as error:
        raise TypeError("pearson must be a matrix of numbers") from error
    correlation = normal_correlation(distributions, matrix, names)
    distribution = ot.JointDistribution(distributions, ot.NormalCopula(ot.CorrelationMatrix(correlation)))
    distribution.setDescription(names)
    return distribution


def _names_with_labels(marginals: list[ot.Distribution], names: list[str], table: Any) -> list[str]:
    """Check the labels of a DataFrame against the ``names``. Return them if the marginals have no names."""
    rows, columns = ([str(label) for label in labels] for labels in (table.index, table.columns))
    if list(table.columns) == list(range(len(columns))):
        return names
    require_same_order("the rows of pearson", rows, "its columns", columns, "Put them in one order.")
    require_same_order("the marginals", names, "the columns of pearson", columns, "Put them in one order.")
    are_unnamed = all(marginal.getDescription()[0] == "X0" for marginal in marginals)
    return columns if are_unnamed and len(columns) == len(names) else names
