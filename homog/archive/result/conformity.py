"""Whether a file follows the CF conventions, in the judgement of IOOS's compliance-checker."""

from __future__ import annotations

from collections.abc import Callable
from copy import deepcopy
from functools import cache
from pathlib import Path
from typing import Any
from unittest.mock import patch

import netCDF4

from homog.netcdf_names import netcdf_file

CONVENTION = "cf:1.11"
# The checker makes these searches of the whole file anew for every variable, which takes minutes with a few hundred.
_SEARCHES = (
    "coordinate_dimension_matrix",
    "get_auxiliary_coordinate_variables",
    "get_axis_variables",
    "get_cell_boundary_variables",
    "get_geophysical_variables",
    "get_latitude_variables",
    "get_longitude_variables",
    "get_time_variable",
    "get_z_variables",
)


def cf_findings(path: Path) -> list[str]:
    """Everything that the checker objects to, at any priority; nothing for a file that conforms."""
    from compliance_checker.cf import util
    from compliance_checker.cf.cf_1_11 import CF1_11Check
    from compliance_checker.suite import CheckSuite

    class Offline(CF1_11Check):
        def _find_cf_standard_name_table(self, ds: netCDF4.Dataset) -> bool:
            """Use the checker's own table. It would download the one that the file names, if that were another."""
            return False

    suite = CheckSuite()
    suite.checkers = {CONVENTION: Offline}
    searches = {name: _once(getattr(util, name)) for name in _SEARCHES if hasattr(util, name)}
    with netcdf_file(path) as file, patch.dict(vars(util), searches):
        groups, errors = suite.run_all(file, [CONVENTION], skip_checks=[])[CONVENTION]
    failed = [group for group in groups if group.value[0] != group.value[1]]
    findings = [f"{group.name}: {message}" for group in failed for message in group.msgs or ["failed"]]
    return findings + [f"{check} could not run: {error}" for check, (error, _) in errors.items()]


def _once(search: Callable[..., Any]) -> Callable[..., Any]:
    remembered = cache(search)
    return lambda *arguments, **options: deepcopy(remembered(*arguments, **options))
