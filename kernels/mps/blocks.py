"""One site's tensor as a matrix for each sector. `charges.py` has the layout.

A tensor is stored flat. The rows of its matrices count the multiplets on its *near* cut, and the columns are its slots,
each as wide as the sector that it leads to on the *far* cut. A cut's `widths` are its multiplets in each sector.
"""

import numpy as np

from kernels.mps.charges import Charges
from kernels.support.arrays import Array
from kernels.support.jit import array_kernel, inner_array_kernel

Matrices = list[Array]


@inner_array_kernel
def slot_starts(charges: Charges, far: Array) -> Array:
    """[sector, slot]: its first column. After the last slot comes the number of columns."""
    sectors, slots = charges.leads_to.shape
    starts = np.empty((sectors, slots + 1), np.int64)
    for sector in range(sectors):
        column = 0
        for slot in range(slots + 1):
            starts[sector, slot] = column
            if slot < charges.slots[sector]:
                column += far[charges.leads_to[sector, slot]]
    return starts


@inner_array_kernel
def matrices_of(tensor: Array, near: Array, starts: Array) -> Matrices:
    """Views of each sector's matrix."""
    matrices = []
    first = 0
    for sector in range(len(near)):
        columns = starts[sector, -1]
        last = first + near[sector] * columns
        matrices.append(tensor[first:last].reshape(near[sector], columns))
        first = last
    return matrices


@inner_array_kernel
def copy_row(source: Array, factor: float, target: Array) -> None:
    for index in range(len(source)):
        target[index] = factor * source[index]


@inner_array_kernel
def times_i(row: Array, product: Array) -> None:
    """A complex row is its real part, then its imaginary part."""
    half = len(row) // 2
    copy_row(row[half:], -1.0, product[:half])
    copy_row(row[:half], 1.0, product[half:])


@inner_array_kernel
def as_real(matrix: Array, parts: int) -> Array:
    """A complex M above i M. Real products with that are complex ones with M, and its transpose stands for M†."""
    if parts == 1:
        return matrix
    rows, columns = matrix.shape
    doubled = np.empty((2 * rows, columns))
    for row in range(rows):
        copy_row(matrix[row], 1.0, doubled[row])
        times_i(matrix[row], doubled[rows + row])
    return doubled


@array_kernel
def turned(charges: Charges, tensor: Array, near: Array, far: Array) -> Array:
    """The same tensor as seen from its far cut."""
    old_starts = slot_starts(charges, far)
    new_starts = slot_starts(charges, near)
    size = 0
    for sector in range(len(far)):
        size += far[sector] * new_starts[sector, -1]
    result = np.empty(size)
    old = matrices_of(tensor, near, old_starts)
    new = matrices_of(result, far, new_starts)
    for sector in range(len(near)):
        for slot in range(charges.slots[sector]):
            other = charges.leads_to[sector, slot]
            source = old[sector]
            target = new[other]
            first_old = old_starts[sector, slot]
            first_new = new_starts[other, charges.way_back[sector, slot]]
            sign = charges.sign[sector, slot]
            for row in range(far[other]):
                for column in range(near[sector]):
                    target[row, first_new + column] = sign * source[column, first_old + row]
    return result


@array_kernel
def contracted(charges: Charges, tensor: Array, near: Array, far: Array, neutral: Array, passed: Array) -> None:
    """Add the product of a tensor and neutral[sector, l] on its near cut to passed[Pauli matrix, sector, member, r]."""
    starts = slot_starts(charges, far)
    matrices = matrices_of(tensor, near, starts)
    for sector in range(len(near)):
        if charges.sizes[sector] > 1:
            continue
        product = neutral[sector : sector + 1, : near[sector]].copy() @ matrices[sector]
        for slot in range(charges.slots[sector]):
            other = charges.leads_to[sector, slot]
            block = product[0, starts[sector, slot] : starts[sector, slot + 1]]
            for pauli in range(4):
                for member in range(charges.sizes[other]):
                    coefficient = charges.coefficients[sector, slot, 0, pauli, member]
                    for index in range(len(block)):
                        passed[pauli, other, member, index] += coefficient * block[index]
