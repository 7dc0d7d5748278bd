"""The [elasticity] table, and the rules that it can check alone."""

from collections.abc import Mapping
from typing import Annotated, Any, ClassVar

from pydantic import WrapValidator, model_validator

from distpf.job.sections import Quantity, read_quantity
from distpf.job.values import BadKey, Section

CUBIC, ISOTROPIC = ("c11", "c12", "c44"), ("young", "poisson")
TENSORS = ("misfit", "strain", "stress")


class Components(Section):
    """Of a symmetric tensor."""

    xx: Quantity | None = None
    yy: Quantity | None = None
    zz: Quantity | None = None
    xy: Quantity | None = None
    xz: Quantity | None = None
    yz: Quantity | None = None

    def __str__(self) -> str:
        """As it names the member of a sweep."""
        return ", ".join(f"{name} = {value}" for name, value in self if value is not None)


COMPONENTS = tuple(Components.model_fields)


def spelt_out(single: Any) -> dict[str, Any]:
    """A single value is the same in all three directions."""
    return dict.fromkeys(COMPONENTS[:3], single)


def _read_tensor(value: Any, _: object) -> Components | float | str:
    if isinstance(value, (list, tuple)) or getattr(value, "shape", None):
        raise ValueError("is a list. Give one value, or name the components: { xx = 0.01, xy = 0.02 }.")
    is_table = isinstance(value, (Mapping, Components))
    return Components.model_validate(value) if is_table else read_quantity(value)


Tensor = Annotated[Components | float | str, WrapValidator(_read_tensor)]


class ElasticitySettings(Section):
    alternatives: ClassVar = (CUBIC, ISOTROPIC)

    c11: Quantity | None = None
    c12: Quantity | None = None
    c44: Quantity | None = None
    young: Quantity | None = None
    poisson: Quantity | None = None
    misfit: Tensor | None = None
    strain: Tensor | None = None
    stress: Tensor | None = None

    @property
    def stiffness(self) -> dict[str, float | str]:
        return {key: value for key, value in self if key not in TENSORS and value is not None}

    def components(self, tensor: str) -> dict[str, float | str]:
        """Those that are given."""
        given = getattr(self, tensor)
        named = dict(given) if isinstance(given, Components) else spelt_out(given)
        return {name: value for name, value in named.items() if value is not None}

    def key(self, tensor: str, component: str) -> str:
        """The dotted key under which it was written."""
        return f"elasticity.{tensor}" + f".{component}" * isinstance(getattr(self, tensor), Components)

    @model_validator(mode="after")
    def _check(self) -> "ElasticitySettings":
        needed = ISOTROPIC if self.stiffness.keys() & ISOTROPIC else CUBIC
        fix = "Give the stiffness as c11, c12 and c44, or as young and poisson."
        for key in sorted(self.stiffness.keys() - needed):
            raise BadKey(key, f"cannot go with {' and '.join(ISOTROPIC)}. {fix}")
        for key in needed:
            if key not in self.stiffness:
                raise BadKey(key, f"is missing. {fix}")
        for name in sorted(self.components("strain").keys() & self.components("stress")):
            raise BadKey(
                self.key("stress", name).removeprefix("elasticity."),
                f"cannot go with {self.key('strain', name)}: both hold the mean of {name}. Keep one.",
            )
        return self
