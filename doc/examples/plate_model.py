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

# The logarithm of the modulus is a Gaussian field, which is expanded in Karhunen-Loeve modes.
domain = ot.IntervalMesher([24, 6]).build(ot.Interval([0.0, 0.0], [LENGTH, HEIGHT]))
expansion = ot.KarhunenLoeveP1Algorithm(domain, ot.MaternModel([0.4, 0.3], [0.2], 1.5), 0.0)
expansion.setNbModes(MODES)
expansion.run()


class Plate:
    """The plate on a mesh of ``along`` by ``across`` elements.

    The stiffness matrix of each element is computed once, for a modulus of 1, and scaled for each run.
    """

    def __init__(self, along, across):
        mesh = skfem.MeshQuad.init_tensor(
            np.linspace(0, LENGTH, along + 1), np.linspace(0, HEIGHT, across + 1)
        )
        self.basis = basis = skfem.Basis(mesh, skfem.ElementVector(skfem.ElementQuad1()))
        self.elements = linear_elasticity(POISSON / (1 - POISSON**2), 0.5 / (1 + POISSON)).elemental(basis)
        self.clamped = basis.get_dofs(lambda x: x[0] == 0).all()
        self.tip = basis.get_dofs(lambda x: x[0] == LENGTH).nodal["u^2"]
        centres = ot.Sample(mesh.p[:, mesh.t].mean(axis=1).T)
        self.modes = np.hstack([np.array(mode(centres)) for mode in expansion.getResult().getScaledModes()])

    def modulus(self, x):
        return MODULUS * np.exp(self.modes @ np.asarray(x)[:MODES])

    def solve(self, x):
        """Return the displacements. ``x`` holds the coefficients of the field, and then the load in N."""
        elements, load = self.elements, np.zeros(self.basis.N)
        entries = (elements.data.reshape(-1, len(self.modes)) * THICKNESS * self.modulus(x)).ravel()
        stiffness = sparse.csr_matrix((entries, tuple(elements.indices)), shape=elements.shape)
        load[self.tip] = x[MODES] / len(self.tip)
        return skfem.solve(*skfem.condense(stiffness, load, D=self.clamped))

    def deflection(self, x):
        """Return the deflection of the tip, in mm."""
        return [1e3 * self.solve(x)[self.tip].mean()]

    def stresses(self, x):
        """Return the von Mises stress at the centre of each element, in MPa."""
        (xx, xy), (yx, yy) = self.basis.interpolate(self.solve(x)).grad.mean(axis=-1)
        along, across, shear = xx + POISSON * yy, yy + POISSON * xx, (1 - POISSON) / 2 * (xy + yx)
        squares = along**2 - along * across + across**2 + 3 * shear**2
        return 1e-6 * self.modulus(x) / (1 - POISSON**2) * np.sqrt(squares)


fine, coarse = Plate(24, 6), Plate(7, 2)
inputs = ot.JointDistribution(
    [ot.Normal()] * MODES + [ot.ParametrizedDistribution(ot.GumbelMuSigma(1e4, 1e3))]
)
inputs.setDescription([f"mode {i + 1}" for i in range(MODES)] + ["load"])
model, coarse_model = (
    ot.PythonFunction(MODES + 1, 1, lambda x, one=one: one.deflection(x)) for one in (fine, coarse)
)
event = ot.ThresholdEvent(ot.CompositeRandomVector(model, ot.RandomVector(inputs)), ot.Greater(), 7.5)
