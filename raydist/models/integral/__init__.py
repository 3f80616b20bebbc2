"""An integral over random inputs."""

from typing import Annotated, Any

from pydantic import Field

from raydist.files.model_table import Code, InputsTable, Paths
from raydist.models import Kind
from raydist.settings.validation import Number


class IntegralTable(InputsTable):
    code_keys = ("log_integrand", "sign")
    log_integrand: Code
    log_bound: Annotated[Number, Field(description="Give an upper bound of log_integrand.")]
    proposal: dict[str, Any] | None = None
    sign: str | None = None

    def build(self, paths: Paths) -> Any:
        from raydist.models.integral.model import IntegralModel

        log_integrand = paths.code(self.log_integrand, "log_integrand")
        sign = paths.code(self.sign, "sign") if self.sign else None
        return IntegralModel(
            self.inputs, log_integrand, self.log_bound, proposal=self.proposal, sign=sign, **self.options(paths)
        )


KIND = Kind("integral", IntegralTable, "integral", subject=lambda summary: "the integral")
