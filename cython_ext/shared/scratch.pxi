# Working memory for one call of a published method's kernel.

cdef enum:
    ALIGNMENT = 64  # bytes in a cache line, and in the widest vector


cdef inline void* aligned(void* address) noexcept nogil:
    """Return the first multiple of ALIGNMENT at or after `address`."""
    return <void*>((<size_t>address + ALIGNMENT - 1) & ~<size_t>(ALIGNMENT - 1))


cdef int out_of_memory(size_t size) except -1 with gil:
    raise MemoryError(f"cannot allocate {size:,} bytes")


cdef inline const uint8_t* bytes_or_null(const uint8_t[::1] array) noexcept:
    if array is None:
        return NULL
    return &array[0]


cdef class Scratch:
    """Hands out zeroed arrays aligned for any vector, and frees them when it is dropped."""

    cdef void* last  # each allocation starts with a pointer to the one before

    cdef void* take(self, size_t count, size_t itemsize) except NULL nogil:
        # One vector of slack at the end lets a loop finish on a whole vector.
        cdef void** block = <void**>calloc(count * itemsize + 2 * ALIGNMENT, 1)
        if block == NULL:
            out_of_memory(count * itemsize)
        block[0] = self.last
        self.last = block
        return aligned(block + 1)

    cdef double* doubles(self, size_t count) except NULL nogil:
        return <double*>self.take(count, sizeof(double))

    cdef float* floats(self, size_t count) except NULL nogil:
        return <float*>self.take(count, sizeof(float))

    cdef vf* vectors(self, size_t count) except NULL nogil:
        return <vf*>self.take(count, sizeof(vf))

    cdef int32_t* indices(self, size_t count) except NULL nogil:
        return <int32_t*>self.take(count, sizeof(int32_t))

    cdef int32_t* copy_of(self, list numbers) except NULL:
        cdef int32_t* result = self.indices(len(numbers))
        for i in range(len(numbers)):
            result[i] = numbers[i]
        return result

    cdef void clear(self) noexcept nogil:
        """Free all that has been taken."""
        cdef void* block
        while self.last != NULL:
            block = self.last
            self.last = (<void**>block)[0]
            free(block)

    def __dealloc__(self):
        self.clear()
