"""The comparison of the methods in a gravity table, with each other and with the truth."""

from gravins.lines.channels import Response
from gravins.write.gravity_table import GravityTable
from gravity.survey.comparison import MethodComparison
from models.types import Array

_INDEPENDENCE = {
    "shared": (
        "The direct method took attitude, biases and calibration from the filter that contains the "
        "gravity states, so the errors of the two methods are strongly correlated. Their agreement "
        "verifies the computation and the smoothing. It does not show that either is accurate. "
        "A job can give the direct method a separate filter, without gravity states."
    ),
    "separate": (
        "The direct method took attitude, biases and calibration from a filter without gravity "
        "states, so agreement shows that the result does not depend on the field model. Both "
        "methods still share the IMU and GNSS noise, the ties, and the sensor model, so their "
        "difference understates their errors. Only repeat lines, crossovers or independent data "
        "show those."
    ),
}


class Comparison(MethodComparison):
    """Compares the methods of `table` on its unflagged lines. `truth` is (n,), in mGal."""

    def __init__(self, table: GravityTable, truth: Array | None = None) -> None:
        self.table, columns, line = table, table.columns, table.trusted_line
        if not line.any():  # without lines, all unflagged rows count as one
            line = ((columns["flag_gap"] + columns["flag_edge"]) == 0).astype(int)
        super().__init__(
            columns["time"],
            line,
            values={name: columns[f"{name}_mgal"] for name in table.methods},
            sd={name: columns[f"{name}_sd_mgal"] for name in table.methods},
            responses={name: Response.of_method(table.figures, name) for name in table.methods},
            truth=truth,
        )

    @property
    def independence(self) -> str:
        """What the agreement of the strapdown methods proves, or "" if they are not compared."""
        methods = set(self.table.methods)
        compared = "indirect" in methods and methods & {"direct", "scalar"}
        return _INDEPENDENCE[self.table.figures.get("direct_filter", "shared")] if compared else ""
