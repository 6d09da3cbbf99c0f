"""Failure as a value, so that one lane of a batch can fail alone."""

from enum import IntEnum

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Int


class Status(IntEnum):
    """Higher is worse. From `CHOLESKY_FAILED` on there is no forecast; below it, a doubtful one."""

    OK = 0
    UNEVEN_WEIGHTS = 10
    POOR_MIXING = 20
    UNSTABLE = 30
    NOT_CONVERGED = 40
    CHOLESKY_FAILED = 100
    NOT_FINITE = 110

    @property
    def failed(self) -> bool:
        return self >= Status.CHOLESKY_FAILED

    @property
    def message(self) -> str:
        return f"{'failed' if self.failed else 'doubtful'}: {self.why}" if self else "ok"

    @property
    def why(self) -> str:
        return _CAUSES[self]

    def unless(self, fine: ArrayLike) -> Int[Array, "..."]:
        """This status as an array, or `OK` where all is fine. Join several with `jnp.maximum`."""
        return jnp.where(fine, 0, int(self)).astype(jnp.int32)


_CAUSES = {
    Status.OK: "",
    Status.UNEVEN_WEIGHTS: "few draws fit the ragged edge; raise `draws`",
    Status.POOR_MIXING: "the chains mixed poorly; raise `draws`",
    Status.UNSTABLE: "the estimated dynamics are explosive",
    Status.NOT_CONVERGED: "the estimation did not converge",
    Status.CHOLESKY_FAILED: "a Cholesky factorisation met a matrix that is not positive",
    Status.NOT_FINITE: "the forecast is not finite",
}
