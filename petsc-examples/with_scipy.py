"""Heat in a cube of 30³ points, as a SciPy matrix. With the package ddschur installed (docs/python.md):

python3 with_scipy.py
"""

import ddschur
import numpy as np
import scipy.sparse as sp

SIDE = 30

line = sp.diags([-1.0, 2.0, -1.0], [-1, 0, 1], (SIDE, SIDE))
laplacian = sp.kronsum(sp.kronsum(line, line), line)
source = np.ones(SIDE**3)

# One solve gives the steady state.
steady = ddschur.solve(laplacian, source)

# Implicit Euler steps towards it share one set-up.
time_step = 100.0
matrix = sp.identity(SIDE**3) + time_step * laplacian
step = ddschur.factorize(matrix, rtol=1e-10)
temperature = np.zeros(SIDE**3)
for _ in range(5):
    load = temperature + time_step * source
    temperature = step.solve(load)

residual = np.linalg.norm(load - matrix @ temperature) / np.linalg.norm(load)
print(f"iterations {step.report['iterations']}, true residual {residual:.1e}")
print(f"the centre has reached {temperature.max() / steady.max():.2%} of its steady temperature")
