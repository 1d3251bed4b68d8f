# The discrete Fourier transform: Cooley and Tukey's for a power of two, and Bluestein's otherwise.

cdef enum:
    CACHED_WAVES = 1024  # a longer transform is split in halves, until each fits the cache


cdef struct Waves:
    # Complex numbers.
    double* real
    double* imaginary
    Py_ssize_t n


cdef inline Waves new_waves(Py_ssize_t n) noexcept nogil:
    return Waves(filled(n, 0).at, filled(n, 0).at, n)


cdef inline void set_product(Waves x, Py_ssize_t i, Waves y, Py_ssize_t j, double real,
                             double imaginary) noexcept nogil:
    """Set x[i] to y[j] times a complex number."""
    a, b = y.real[j], y.imaginary[j]
    x.real[i], x.imaginary[i] = a * real - b * imaginary, a * imaginary + b * real


cdef inline Py_ssize_t power_of_two_from(Py_ssize_t n) noexcept nogil:
    cdef Py_ssize_t size = 1
    while size < n:
        size *= 2
    return size


cdef Waves roots_of_unity(Py_ssize_t n) noexcept nogil:
    """Put exp(-pi i j / h) at h + j, for each power of two h below n and each j below h."""
    roots = new_waves(max(n, 2))
    cdef Py_ssize_t half = 1
    roots.real[1] = 1
    while 2 * half < n:
        real, imaginary = cos(M_PI / (2 * half)), -sin(M_PI / (2 * half))
        for j in range(half, 2 * half):
            roots.real[2 * j], roots.imaginary[2 * j] = roots.real[j], roots.imaginary[j]
            set_product(roots, 2 * j + 1, roots, j, real, imaginary)
        half *= 2
    return roots


cdef inline void butterflies(Waves x, Waves roots, Py_ssize_t half) noexcept nogil:
    """Turn each block of 2 `half` numbers into the inputs of its even and its odd frequencies."""
    cdef vd a, b, c, d, cosine, sine
    for block in range(x.n // (2 * half)):
        real, imaginary = x.real + 2 * half * block, x.imaginary + 2 * half * block
        for group in range(half // DOUBLES):
            j = group * DOUBLES
            a, b = vd_load(real + j), vd_load(real + half + j)
            c, d = vd_load(imaginary + j), vd_load(imaginary + half + j)
            cosine, sine = vd_load(roots.real + half + j), vd_load(roots.imaginary + half + j)
            vd_store(real + j, a + b)
            vd_store(imaginary + j, c + d)
            vd_store(real + half + j, (a - b) * cosine - (c - d) * sine)
            vd_store(imaginary + half + j, (a - b) * sine + (c - d) * cosine)
        for j in range(half if half < DOUBLES else 0):
            gap = real[j] - real[half + j], imaginary[j] - imaginary[half + j]
            real[j] += real[half + j]
            imaginary[j] += imaginary[half + j]
            set_product(x, 2 * half * block + half + j, roots, half + j, gap[0], gap[1])


cdef void transform_to_reversed(Waves x, Waves roots) noexcept nogil:
    """Transform in place. Each frequency ends at the index that has its bits in reverse."""
    half = x.n // 2
    if x.n > CACHED_WAVES:
        butterflies(x, roots, half)
        transform_to_reversed(Waves(x.real, x.imaginary, half), roots)
        transform_to_reversed(Waves(x.real + half, x.imaginary + half, half), roots)
        return
    while half > 4:
        butterflies(x, roots, half)
        half //= 2
    # As constants, these unroll.
    butterflies(x, roots, 4)
    butterflies(x, roots, 2)
    butterflies(x, roots, 1)


cdef void transform_by_halves(Waves x, Waves roots) noexcept nogil:
    """Transform a power of two of numbers, in place."""
    transform_to_reversed(x, roots)
    mark, reverse = memory_mark(), new_indices(x.n)
    reverse.at[0] = 0
    for i in range(1, x.n):
        reverse.at[i] = (reverse.at[i >> 1] + (i & 1) * x.n) >> 1
    unordered = new_vector(x.n)
    for is_real in range(2):
        part = x.real if is_real else x.imaginary
        copy_into(unordered, Vector(part, x.n))
        for i in range(x.n):
            part[i] = unordered.at[reverse.at[i]]
    release(mark)


cdef void transform(Waves x) noexcept nogil:
    """Transform any count of numbers in place, as a convolution with a chirp."""
    n, size, mark = x.n, power_of_two_from(2 * x.n - 1), memory_mark()
    roots, chirp = roots_of_unity(size), new_waves(n)
    signal, response = new_waves(size), new_waves(size)
    for k in range(n):
        angle = M_PI * (k * k % (2 * n)) / n
        chirp.real[k], chirp.imaginary[k] = cos(angle), -sin(angle)
        set_product(signal, k, x, k, chirp.real[k], chirp.imaginary[k])
        mirror = -k & (size - 1)
        response.real[k] = response.real[mirror] = chirp.real[k]
        response.imaginary[k] = response.imaginary[mirror] = -chirp.imaginary[k]
    transform_by_halves(signal, roots)
    transform_by_halves(response, roots)
    for k in range(size):
        set_product(signal, k, signal, k, response.real[k] / size, response.imaginary[k] / size)
    # With its two parts swapped, a transform is the inverse.
    transform_by_halves(Waves(signal.imaginary, signal.real, size), roots)
    for k in range(n):
        set_product(x, k, signal, k, chirp.real[k], chirp.imaginary[k])
    release(mark)


cdef Waves transformed(Vector values) noexcept nogil:
    waves = new_waves(values.n)
    copy_into(Vector(waves.real, values.n), values)
    transform(waves)
    return waves


cdef Vector periodogram(Vector values, Py_ssize_t size) noexcept nogil:
    """Return the power at the frequencies from 0 to 1/2, after zeros up to a power of two."""
    half = size // 2
    power, mark = new_vector(half + 1), memory_mark()
    # The even rows and the odd are transformed at once, as the two parts of complex numbers.
    pairs, roots = new_waves(half), roots_of_unity(size)
    for i in range(values.n):
        (pairs.imaginary if i & 1 else pairs.real)[i >> 1] = values.at[i]
    transform_by_halves(pairs, roots)
    power.at[0] = squared(pairs.real[0] + pairs.imaginary[0])
    power.at[half] = squared(pairs.real[0] - pairs.imaginary[0])
    for k in range(1, half):
        a, b = pairs.real[k], pairs.imaginary[k]
        c, d = pairs.real[half - k], pairs.imaginary[half - k]
        cosine, sine = roots.real[half + k], roots.imaginary[half + k]
        real = a + c + (b + d) * cosine + (a - c) * sine
        imaginary = b - d + (b + d) * sine - (a - c) * cosine
        power.at[k] = (real * real + imaginary * imaginary) / 4
    release(mark)
    return power
