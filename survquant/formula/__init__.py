"""From R's formula text and a data frame to the arrays of a response and a design."""

from survquant.formula.design import Design, Smooth
from survquant.formula.frame import ModelFrame
from survquant.formula.read import read_frame

__all__ = ["Design", "ModelFrame", "Smooth", "read_frame"]
