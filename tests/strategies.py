"""Series for property tests. Hypothesis picks the shape and kind, and NumPy draws the values."""

import numpy as np
from hypothesis import strategies as st

KINDS = {
    "normal": lambda rng, shape: rng.normal(size=shape),
    "heavy": lambda rng, shape: rng.standard_t(1.5, shape),
    "binary": lambda rng, shape: (rng.random(shape) < 0.3).astype(float),
    "counts": lambda rng, shape: rng.poisson(0.4, shape).astype(float),
    "offset": lambda rng, shape: 1e9 + rng.normal(size=shape),
}

alphas = st.sampled_from([1.0, 1.0, 2.0, 0.5]) | st.floats(0.05, 2.0)


@st.composite
def series(draw, min_rows=4, max_rows=90, kinds=tuple(KINDS), columns=(1, 1, 2, 3, 9)):
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    n, d = draw(st.integers(min_rows, max_rows)), draw(st.sampled_from(columns))
    x = KINDS[draw(st.sampled_from(kinds))](rng, (n, d))
    x[rng.integers(n) :] += draw(st.sampled_from([0, 1, 4]))
    return x
