# The fast Fourier transform: Cooley and Tukey's for a power of two, and Bluestein's otherwise.
#
# Real and imaginary parts are separate arrays, so that the butterflies vectorise.

cdef enum:
    CACHED_LENGTH = 1024        # a longer transform is split in halves, until each fits the cache
    MIN_FFT_LENGTH = 8          # the shortest transform, which fills the widest vector
    LONGEST_PLAN_KEPT = 20_000  # the plan of a longer transform would hold too much memory


cdef struct Complexes:
    # An array of complex numbers.
    double* real
    double* imaginary
    Py_ssize_t n


cdef struct Plan:
    # What all transforms of length n share. They are padded to `size`, a power of two.
    Py_ssize_t n, size
    Complexes roots
    int32_t* reverse       # each index, with its bits in reverse
    Complexes chirp, response  # of Bluestein's convolution; unused if n equals size
    Plan* following        # the next plan in the cache


cdef inline Complexes new_complexes(Py_ssize_t n) noexcept nogil:
    return Complexes(filled(n, 0).at, filled(n, 0).at, n)


cdef inline void set_product(Complexes x, Py_ssize_t i, Complexes y, Py_ssize_t j, double real,
                             double imaginary) noexcept nogil:
    """Set x[i] to y[j] times a complex number."""
    a, b = y.real[j], y.imaginary[j]
    x.real[i], x.imaginary[i] = a * real - b * imaginary, a * imaginary + b * real


cdef inline Py_ssize_t power_of_two_from(Py_ssize_t n) noexcept nogil:
    cdef Py_ssize_t size = 1
    while size < n:
        size *= 2
    return size


cdef inline void* plan_memory(Py_ssize_t n, size_t size) noexcept nogil:
    return lasting(size) if n <= LONGEST_PLAN_KEPT else temporary(size)


cdef Complexes plan_array(Py_ssize_t n, Py_ssize_t count) noexcept nogil:
    size = 2 * count * sizeof(double)
    real = <double*>memset(plan_memory(n, size), 0, size)
    return Complexes(real, real + count, count)


cdef Plan* plan_for(Py_ssize_t n) noexcept nogil:
    """Return the plan for length n. Plans are cached, since a panel mostly needs the same few."""
    plan = <Plan*>workspace().plans
    while plan != NULL:
        if plan.n == n:
            return plan
        plan = plan.following
    plan = <Plan*>plan_memory(n, sizeof(Plan))
    size = power_of_two_from(n if n == power_of_two_from(n) else 2 * n - 1)
    size = max(size, <Py_ssize_t>MIN_FFT_LENGTH)
    plan.n, plan.size, plan.roots = n, size, plan_array(n, 2 * size if n == size else size)
    fill_roots(plan.roots)
    plan.reverse = <int32_t*>plan_memory(n, size * sizeof(int32_t))
    plan.reverse[0] = 0
    for i in range(1, size):
        plan.reverse[i] = (plan.reverse[i >> 1] + (i & 1) * size) >> 1
    if size != n:
        plan_chirp(plan)
    if n <= LONGEST_PLAN_KEPT:
        plan.following, workspace().plans = <Plan*>workspace().plans, plan
    return plan


cdef void fill_roots(Complexes roots) noexcept nogil:
    """Put exp(-pi i j / h) at h + j, for each power of two h that has room and each j below h."""
    cdef Py_ssize_t half = 1
    roots.real[1] = 1
    while 2 * half < roots.n:
        real, imaginary = cos(M_PI / (2 * half)), -sin(M_PI / (2 * half))
        for j in range(half, 2 * half):
            roots.real[2 * j], roots.imaginary[2 * j] = roots.real[j], roots.imaginary[j]
            set_product(roots, 2 * j + 1, roots, j, real, imaginary)
        half *= 2


cdef void plan_chirp(Plan* plan) noexcept nogil:
    n, size = plan.n, plan.size
    chirp = plan.chirp = plan_array(n, n)
    response = plan.response = plan_array(n, size)
    for k in range(n):
        angle, mirror = M_PI * (k * k % (2 * n)) / n, -k & (size - 1)
        chirp.real[k], chirp.imaginary[k] = cos(angle), -sin(angle)
        response.real[k] = response.real[mirror] = chirp.real[k] / size
        response.imaginary[k] = response.imaginary[mirror] = -chirp.imaginary[k] / size
    transform_to_reversed(response, plan.roots)


cdef inline void butterflies(Complexes x, Complexes roots, Py_ssize_t half) noexcept nogil:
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


cdef inline void butterflies_in_lanes(Complexes x, Complexes roots, int half) noexcept nogil:
    """Do as `butterflies`, where a block is no wider than a vector."""
    cdef double[DOUBLES] signs, cosines, sines
    for lane in range(DOUBLES):
        signs[lane], cosines[lane], sines[lane] = 1, 1, 0
        if lane & half:  # the lane is in the second half of its block
            root = lane % (2 * half)
            signs[lane], cosines[lane], sines[lane] = -1, roots.real[root], roots.imaginary[root]
    cdef vd a, b, sign = vd_load(signs), cosine = vd_load(cosines), sine = vd_load(sines)
    for group in range(x.n // DOUBLES):
        real, imaginary = x.real + group * DOUBLES, x.imaginary + group * DOUBLES
        a = vd_swap(vd_load(real), half) + sign * vd_load(real)
        b = vd_swap(vd_load(imaginary), half) + sign * vd_load(imaginary)
        vd_store(real, a * cosine - b * sine)
        vd_store(imaginary, a * sine + b * cosine)


cdef void transform_to_reversed(Complexes x, Complexes roots) noexcept nogil:
    """Transform in place. Each frequency ends at the index that has its bits in reverse."""
    half = x.n // 2
    if x.n > CACHED_LENGTH:
        butterflies(x, roots, half)
        transform_to_reversed(Complexes(x.real, x.imaginary, half), roots)
        transform_to_reversed(Complexes(x.real + half, x.imaginary + half, half), roots)
        return
    while half >= DOUBLES:
        butterflies(x, roots, half)
        half //= 2
    while half:
        butterflies_in_lanes(x, roots, half)
        half //= 2


cdef void gather_complex(Complexes out, Complexes x, const int32_t* indices) noexcept nogil:
    for i in range(out.n):
        out.real[i], out.imaginary[i] = x.real[indices[i]], x.imaginary[indices[i]]


cdef void multiply_complex(Complexes x, Complexes factors) noexcept nogil:
    for i in range(factors.n):
        set_product(x, i, x, i, factors.real[i], factors.imaginary[i])


cdef void fft_in_place(Complexes x) noexcept nogil:
    """Replace x, of any length, by its discrete Fourier transform."""
    mark, plan = memory_mark(), plan_for(x.n)
    signal = new_complexes(plan.size)
    copy_into(Vector(signal.real, x.n), Vector(x.real, x.n))
    copy_into(Vector(signal.imaginary, x.n), Vector(x.imaginary, x.n))
    if plan.size == x.n:
        transform_to_reversed(signal, plan.roots)
        gather_complex(x, signal, plan.reverse)
    else:  # Bluestein's algorithm: a convolution with a chirp
        multiply_complex(signal, plan.chirp)
        transform_to_reversed(signal, plan.roots)
        multiply_complex(signal, plan.response)
        product = new_complexes(plan.size)
        gather_complex(product, signal, plan.reverse)
        # Swapping the real and imaginary parts gives the inverse transform.
        transform_to_reversed(Complexes(product.imaginary, product.real, plan.size), plan.roots)
        gather_complex(x, product, plan.reverse)
        multiply_complex(x, plan.chirp)
    release(mark)


cdef Complexes fft(Vector values) noexcept nogil:
    result = new_complexes(values.n)
    copy_into(Vector(result.real, values.n), values)
    fft_in_place(result)
    return result


cdef Vector periodogram(Vector values) noexcept nogil:
    """Return the power at the Fourier frequencies from 0 to 1/2."""
    power, mark = new_vector(values.n // 2 + 1), memory_mark()
    result = fft(values)
    for k in range(power.n):
        power.at[k] = squared(result.real[k]) + squared(result.imaginary[k])
    release(mark)
    return power


cdef Vector padded_periodogram(Vector values, Py_ssize_t size) noexcept nogil:
    """Return the periodogram after padding with zeros to `size`, a power of two from 16 on.

    This takes far less memory than `periodogram`.
    """
    half = size // 2
    power, mark = new_vector(half + 1), memory_mark()
    # The even and odd rows are transformed at once, as real and imaginary parts.
    pairs, plan = new_complexes(half), plan_for(half)
    for i in range(values.n):
        (pairs.imaginary if i & 1 else pairs.real)[i >> 1] = values.at[i]
    transform_to_reversed(pairs, plan.roots)
    power.at[0] = squared(pairs.real[0] + pairs.imaginary[0])
    power.at[half] = squared(pairs.real[0] - pairs.imaginary[0])
    for k in range(1, half):
        place, mirror = plan.reverse[k], plan.reverse[half - k]
        a, b = pairs.real[place], pairs.imaginary[place]
        c, d = pairs.real[mirror], pairs.imaginary[mirror]
        cosine, sine = plan.roots.real[half + k], plan.roots.imaginary[half + k]
        real = a + c + (b + d) * cosine + (a - c) * sine
        imaginary = b - d + (b + d) * sine - (a - c) * cosine
        power.at[k] = (real * real + imaginary * imaginary) / 4
    release(mark)
    return power
