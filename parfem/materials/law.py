"""What a hyperelastic law is: its keys and its energy. Stress and tangent are generated from the energy."""

from abc import ABC, abstractmethod
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from parfem.errors import InputError
from parfem.materials.elastic import ELASTIC_KEYS, lame
from parfem.materials.keys import NOT_NEGATIVE, POSITIVE, Constants, Key
from parfem.materials.volumetric import Logarithmic, Quadratic, Volumetric

Strain = Any  # a strain.Strain, whose module imports SymPy and is loaded only to generate code


class Law(ABC):
    """A Law gives the energy without its volumetric part, which `generate.py` adds."""

    keys: ClassVar[dict[str, Key]]
    volumetric_keys: ClassVar[dict[str, Key]] = {}
    volumetric: ClassVar[Volumetric]
    has_mixed_form: ClassVar[bool] = True  # a pressure unknown can carry all its resistance to a change of volume

    @abstractmethod
    def energy(self, strain: Strain, *args: Any, **constants: Any) -> Any:
        """Returns the energy for each unit of undeformed volume, in SymPy. There is an argument for each key."""

    def pressure(self, strain: Strain, *args: Any, **constants: Any) -> Any:
        """Returns what the field "pressure" has beyond the volumetric part's pressure."""
        return 0

    @abstractmethod
    def volumetric_modulus(self, given: Constants) -> Any:
        """Returns the factor of the volumetric energy, which is infinite in an incompressible material."""

    @abstractmethod
    def lambda_(self, given: Constants, mu: Any) -> Any:
        """Returns Lame's lambda at small strain, where the shear modulus is mu."""

    def uncarried_modulus(self, mu: Any) -> Any:
        """Returns the part of the volumetric modulus that a pressure unknown leaves to the displacement."""
        return 0.0

    def arguments(self, given: Constants) -> Constants:
        """Returns the arguments of `energy`, from the values of the keys."""
        return {name: given[name] for name in self.keys}

    def check(self, given: Constants, label: str) -> None:  # noqa: B027
        """Refuses keys that do not go together. Their values are still expressions."""


class IsochoricLaw(Law):
    """An IsochoricLaw sees only the change of shape, like the laws of data sheets. `bulk` or `d1` adds the rest."""

    volumetric_keys = {"bulk": replace(POSITIVE, is_optional=True), "d1": replace(NOT_NEGATIVE, is_optional=True)}
    volumetric: ClassVar[Volumetric] = Quadratic()

    def volumetric_modulus(self, given: Constants) -> Any:
        with np.errstate(divide="ignore", over="ignore"):
            return given["bulk"] if "bulk" in given else np.divide(2.0, abs(given.get("d1", 0.0)))

    def lambda_(self, given: Constants, mu: Any) -> Any:
        return self.volumetric_modulus(given) - 2 / 3 * mu

    def uncarried_modulus(self, mu: Any) -> Any:
        """Returns 2/3 mu, with which the stiffness at rest is 2 mu strain : strain, as in the linear model."""
        return 2 / 3 * mu

    def check(self, given: Constants, label: str) -> None:
        if "bulk" in given and "d1" in given:
            raise InputError(f"{label} has both bulk and d1, which is 2 / bulk. Keep one of them.")


class LameLaw(Law):
    """A LameLaw has the keys of linear elasticity, and is Hooke's law with them at small strain."""

    keys = ELASTIC_KEYS
    volumetric = Logarithmic()

    def arguments(self, given: Constants) -> Constants:
        mu, lambda_ = lame(given)
        return {"mu": mu} if self.has_mixed_form else {"mu": mu, "lambda_": lambda_}

    def volumetric_modulus(self, given: Constants) -> Any:
        return lame(given)[1] if self.has_mixed_form else 0.0

    def lambda_(self, given: Constants, mu: Any) -> Any:
        return lame(given)[1]
