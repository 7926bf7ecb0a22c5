"""The catalogue. Any function that takes a model also takes one of these names, in any letter case."""

from amle._modelling.model import Model as _Model

_POSITIVE = (0, None)
_LINEAR = "kappa*(alpha - x)"
_QUADRATIC = "kappa*x*(alpha - x)"
_NONLINEAR = "am1/x + a0 + a1*x + a2*x**2"

brownian = _Model("mu", "sigma", name="brownian")
vasicek = _Model(_LINEAR, "sigma", name="vasicek")
ou = vasicek
cir = _Model(_LINEAR, "sigma*sqrt(x)", domain=_POSITIVE, name="cir")
ckls = _Model(_LINEAR, "sigma*x**rho", domain=_POSITIVE, name="ckls")
igbm = _Model(_LINEAR, "sigma*x", domain=_POSITIVE, name="igbm")
gbm = _Model("mu*x", "sigma*x", domain=_POSITIVE, name="gbm")
cev = _Model("mu*x", "sigma*x**rho", domain=_POSITIVE, name="cev")
three_halves = _Model(_QUADRATIC, "sigma*x**(3/2)", domain=_POSITIVE, name="three_halves")
logistic = _Model(_QUADRATIC, "sigma*x", domain=_POSITIVE, name="logistic")
exp_ou = _Model("kappa*x*(alpha - log(x))", "sigma*x", domain=_POSITIVE, name="exp_ou")
ait_sahalia = _Model(_NONLINEAR, "sigma*x**rho", domain=_POSITIVE, name="ait_sahalia")
ait_sahalia_96 = _Model(_NONLINEAR, "sqrt(b0 + b1*x + b2*x**b3)", domain=_POSITIVE, name="ait_sahalia_96")
radial_ou = _Model("a/x - kappa*x", "sigma", domain=_POSITIVE, name="radial_ou")
jacobi = _Model(_LINEAR, "sigma*sqrt(x*(1 - x))", domain=(0, 1), name="jacobi")
pearson = _Model(_LINEAR, "sqrt(2*kappa*(a*x**2 + b*x + c))", name="pearson")
modified_cir = _Model("-kappa*x", "sigma*sqrt(1 + x**2)", name="modified_cir")
hyperbolic = _Model("-kappa*x/sqrt(1 + x**2)", "sigma", name="hyperbolic")
gompertz = _Model("a*x*log(K/x)", "sigma*x", domain=_POSITIVE, name="gompertz")
seasonal_ou = _Model("kappa*(m + a*cos(2*pi*t) + b*sin(2*pi*t) - x)", "sigma", name="seasonal_ou")
double_well = _Model("a*x - b*x**3", "sigma", name="double_well")

__all__ = [_name for _name, _value in list(globals().items()) if isinstance(_value, _Model)]
