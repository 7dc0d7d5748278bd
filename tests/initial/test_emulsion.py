import numpy as np
import pytest
from scipy import ndimage
from starting import fill_initial

from distpf import InputError, load_job


def emulsion(cells, boundary="no-flux", **keys):
    job = load_job(
        {
            "grid": {"cells": cells, "size": cells, "origin": -7, "boundary": boundary},
            "model": {"equation": "allen-cahn", "gamma1": 1, "gamma2": 1},
            "initial": {"kind": "emulsion", "fraction": 0.1, "mean_radius": 4, **keys},
            "time": {"end": 1},
        }
    )
    field = np.empty((1, 1, *cells[::-1])[-3:])
    fill_initial(job, (slice(None),) * 3, field)
    return field


@pytest.mark.parametrize("cells", [[3000], [200, 150], [50, 40, 60]])
def test_drops_fill_the_fraction_and_keep_apart(cells):
    field = emulsion(cells, "periodic")
    assert field.mean() == pytest.approx(0.1, abs=0.005)
    tiled = np.pad(field.squeeze(), 5, "wrap")
    assert ndimage.label(ndimage.binary_dilation(tiled))[1] <= ndimage.label(tiled)[1]
    assert ndimage.label(ndimage.binary_dilation(tiled))[1] > 0.9 * ndimage.label(tiled)[1] > 20
    assert not np.array_equal(field, emulsion(cells, "periodic", seed=1))


@pytest.mark.parametrize(
    ("keys", "message"),
    [({"fraction": 0.6}, "initial.fraction: has room for only"), ({"mean_radius": 0.01}, "less than a cell")],
)
def test_what_cannot_be_placed_is_refused(keys, message):
    with pytest.raises(InputError, match=message):
        emulsion([60, 60], **keys)
