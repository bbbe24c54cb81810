"""The values of the `status` column, in order of trust."""

CONVERGED = "converged"
BOUNDARY = "boundary"
TOO_LITTLE_DATA = "too_little_data"
FAILED = "failed"

ALL = (CONVERGED, BOUNDARY, TOO_LITTLE_DATA, FAILED)
USABLE = (CONVERGED, BOUNDARY)
