"""Texts that plain xarray has cut.

It saves a joined variable of netCDF strings at the width of the first file's longest, so "skipped" becomes "skip" and a
warning "w". A message has its warnings first, so that even its first letter shows that there was one.
"""

import numpy as np
import xarray as xr

from sweep.errors import WARNING
from sweep.results.notes import STATUSES, prefixes_in

_SHORTEST_STATUS = min(map(len, STATUSES))
_WHOLE_STATUS = {status[:length]: status for status in STATUSES for length in range(_SHORTEST_STATUS, len(status))}
_LOST = WARNING + "its text was lost when xarray saved a concatenation; sweep.join keeps it"
_WHOLE_MESSAGE = {WARNING[:length]: _LOST for length in range(1, len(WARNING) + 1)}


def with_texts_mended(ds: xr.Dataset) -> xr.Dataset:
    mended = {}
    for prefix in prefixes_in(ds):
        for name, whole in ((prefix + "status", _WHOLE_STATUS), (prefix + "message", _WHOLE_MESSAGE)):
            if name not in ds:
                continue
            texts = ds[name].values.ravel().tolist()
            if not whole.keys().isdisjoint(texts):
                values = np.array([whole.get(text, text) for text in texts], object).reshape(ds[name].shape)
                mended[name] = xr.Variable(ds[name].dims, values, ds[name].attrs)
    return ds.assign(mended) if mended else ds
