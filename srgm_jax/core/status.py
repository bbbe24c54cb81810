"""The values of the `status` column, in order of trust."""

CONVERGED = "converged"
BOUNDARY = "boundary"
TOO_LITTLE_DATA = "too_little_data"
FAILED = "failed"

GIVEN = "given"  # nothing was fitted: the config holds the curve

OF_FITS = (CONVERGED, BOUNDARY, TOO_LITTLE_DATA, FAILED)
USABLE = (CONVERGED, BOUNDARY)
