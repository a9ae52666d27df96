"""The arrays that an estimator's kernel fills in, and what is done with them afterwards."""

from dataclasses import replace

import numpy as np

from simstudy.core.fit import NO_CONVERGENCE, OK
from simstudy.core.fits import Fits
from simstudy.core.sample import Samples
from simstudy.numerics.workspace import Workspace, workspace


def blank_fits(samples: Samples) -> Fits:
    return Fits.blank(*samples.x.shape[:2])


def starting_from(start: Fits) -> Fits:
    """Fits to be improved in place. Where the start failed, so do they, for the same reason."""
    fits = Fits.blank(*start.estimate.shape)
    fits.estimate[:], fits.status[:] = start.estimate, start.status
    return fits


def with_errors(fits: Fits) -> Fits:
    """The same fits, with the standard errors of the covariances that a kernel has filled in."""
    fits.se = np.sqrt(fits.covariance.diagonal(axis1=1, axis2=2))
    return fits


def workspace_for(samples: Samples) -> Workspace:
    return workspace(*samples.x.shape[1:])


def within_limit(fits: Fits, limit: float) -> Fits:
    """Count a fit as not converged if a coefficient exceeds `limit` in size."""
    if limit == np.inf:
        return fits
    beyond = (fits.status == OK) & (np.abs(fits.estimate).max(axis=1) > limit)
    return replace(fits, status=np.where(beyond, np.int8(NO_CONVERGENCE), fits.status))
