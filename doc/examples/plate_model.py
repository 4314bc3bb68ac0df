"""A clamped plate in plane stress, whose Young's modulus is a lognormal random field."""

import logging

import numpy as np
import openturns as ot
import skfem
from scipy import sparse
from skfem.models.elasticity import linear_elasticity

logging.getLogger("skfem").setLevel(logging.WARNING)

LENGTH, HEIGHT, THICKNESS = 2.0, 0.5, 0.02  # m
MODULUS, POISSON, MODES = 30e9, 0.2, 50

# The finite elements. Each element's matrix is assembled once, for a unit modulus.
mesh = skfem.MeshQuad.init_tensor(np.linspace(0, LENGTH, 25), np.linspace(0, HEIGHT, 7))
basis = skfem.Basis(mesh, skfem.ElementVector(skfem.ElementQuad1()))
elements = linear_elasticity(POISSON / (1 - POISSON**2), 0.5 / (1 + POISSON)).elemental(basis)
clamped = basis.get_dofs(lambda x: x[0] == 0).all()
tip = basis.get_dofs(lambda x: x[0] == LENGTH).nodal["u^2"]
unit_load = np.zeros(basis.N)
unit_load[tip] = 1 / len(tip)

# The field: Karhunen-Loeve modes of its logarithm, at the centres of the elements.
domain = ot.IntervalMesher([24, 6]).build(ot.Interval([0.0, 0.0], [LENGTH, HEIGHT]))
expansion = ot.KarhunenLoeveP1Algorithm(domain, ot.MaternModel([0.4, 0.3], [0.2], 1.5), 0.0)
expansion.setNbModes(MODES)
expansion.run()
centres = ot.Sample(mesh.p[:, mesh.t].mean(axis=1).T)
modes = np.hstack([np.array(mode(centres)) for mode in expansion.getResult().getScaledModes()])


def modulus(x):
    return MODULUS * np.exp(modes @ np.asarray(x)[:MODES])


def solve(x):
    """The displacements, from the field's coefficients and the load in N."""
    entries = (elements.data.reshape(-1, mesh.nelements) * THICKNESS * modulus(x)).ravel()
    stiffness = sparse.csr_matrix((entries, tuple(elements.indices)), shape=elements.shape)
    return skfem.solve(*skfem.condense(stiffness, x[MODES] * unit_load, D=clamped))


def deflection(x):
    """The tip's, in mm."""
    return [1e3 * solve(x)[tip].mean()]


def stresses(x):
    """The von Mises stress at the centre of each element, in MPa."""
    (xx, xy), (yx, yy) = basis.interpolate(solve(x)).grad.mean(axis=-1)
    along, across, shear = xx + POISSON * yy, yy + POISSON * xx, (1 - POISSON) / 2 * (xy + yx)
    return (
        1e-6 * modulus(x) / (1 - POISSON**2) * np.sqrt(along**2 - along * across + across**2 + 3 * shear**2)
    )


inputs = ot.JointDistribution(
    [ot.Normal()] * MODES + [ot.ParametrizedDistribution(ot.GumbelMuSigma(1e4, 1e3))]
)
inputs.setDescription([f"mode {i + 1}" for i in range(MODES)] + ["load"])
model = ot.PythonFunction(MODES + 1, 1, deflection)
event = ot.ThresholdEvent(ot.CompositeRandomVector(model, ot.RandomVector(inputs)), ot.Greater(), 7.5)
