# A stack allocator for the model and the method "auto", which make many short-lived arrays.
#
# Each thread has a stack. A function takes a `memory_mark`, allocates any number of arrays, and
# frees them all with `release`. Whatever is not released is freed when the work ends.
#
# Work that is stopped, or runs out of memory, jumps straight back to `Arena.attempt`. So no
# function that uses the arena returns an error, and none may hold a Python object.

cdef extern from "../vectors/arena.h" nogil:
    void* thread_workspace "ecp_workspace"
    bint SANITIZED "ECP_SANITIZED"
    bint completes "ecp_attempt"(void (*work)(void*) noexcept nogil, void* task, jmp_buf exit)
    void prefer_huge_pages "ecp_prefer_huge_pages"(void* start, size_t size)
    void discard_pages "ecp_discard_pages"(void* start, size_t size)
    void poison "ecp_poison"(void* start, size_t size)
    void unpoison "ecp_unpoison"(void* start, size_t size)

cdef enum:
    SMALLEST_CHUNK = 100_000  # bytes: all that a short series needs
    LARGE_STACK = 50_000_000  # bytes from which huge pages are used, and spare ones returned
    ARRAYS_PER_CHUNK = 32  # a chunk holds this many of the array that needs it, so little is wasted


cdef struct Chunk:
    # This header is followed by the memory.
    Chunk* following
    char* end


cdef struct Mark:
    Chunk* chunk
    char* free


cdef struct Stack:
    Chunk base  # an empty chunk, at the head of the list
    Mark top
    size_t size


cdef struct Workspace:
    Stack temporary
    Stack lasting  # for results, which outlive an attempt
    void* plans    # the Fourier plans so far, which fourier.pxi keeps in lasting memory
    const int32_t* stop
    size_t failed_size  # the size of the allocation that failed, or 0
    jmp_buf exit


cdef inline Workspace* workspace() noexcept nogil:
    return <Workspace*>thread_workspace


cdef void abort_work() noexcept nogil:
    longjmp(workspace().exit, 1)


cdef inline void check_stop() noexcept nogil:
    if flag_is_set(workspace().stop):
        abort_work()


cdef void* push(Stack* stack, size_t size) noexcept nogil:
    cdef char* start = <char*>aligned(stack.top.free + SANITIZED)
    if start + size >= stack.top.chunk.end:
        start = next_chunk(stack, size)
    stack.top.free = start + size
    unpoison(start, size)
    return start


cdef char* next_chunk(Stack* stack, size_t size) noexcept nogil:
    """Move on to a spare chunk that has room, or else to a new one."""
    cdef Chunk* current = stack.top.chunk
    cdef Chunk* chunk = current.following
    cdef size_t needed = sizeof(Chunk) + size + 2 * ALIGNMENT
    while chunk != NULL and <char*>chunk + needed > chunk.end:
        chunk = chunk.following
    if chunk == NULL:
        chunk = new_chunk(needed, stack.size)
        while current.following != NULL:
            current = current.following
        current.following = chunk
        stack.size += chunk.end - <char*>chunk
    stack.top.chunk = chunk
    return <char*>aligned(chunk + 1)


cdef Chunk* new_chunk(size_t needed, size_t stack_size) noexcept nogil:
    """Allocate a large chunk, which costs nothing until used, or failing that what is `needed`."""
    cdef size_t size = max(ARRAYS_PER_CHUNK * needed, stack_size, <size_t>SMALLEST_CHUNK)
    cdef Chunk* chunk = <Chunk*>malloc(size)
    if chunk == NULL:
        size, chunk = needed, <Chunk*>malloc(needed)
    if chunk == NULL:
        workspace().failed_size = needed
        abort_work()
    if size > LARGE_STACK:
        prefer_huge_pages(chunk, size)
    chunk[0] = Chunk(NULL, <char*>chunk + size)
    poison(chunk + 1, size - sizeof(Chunk))
    return chunk


cdef void free_spare_chunks(Stack* stack) noexcept nogil:
    cdef Chunk* chunk
    while stack.top.chunk.following != NULL:
        chunk = stack.top.chunk.following
        stack.top.chunk.following = chunk.following
        stack.size -= chunk.end - <char*>chunk
        free(chunk)


cdef void return_spare_memory() noexcept nogil:
    """Return a large stack's unused memory to the operating system."""
    cdef Stack* stack = &workspace().temporary
    if stack.size > LARGE_STACK:
        free_spare_chunks(stack)
        discard_pages(stack.top.free, stack.top.chunk.end - stack.top.free)


cdef inline void* temporary(size_t size) noexcept nogil:
    return push(&workspace().temporary, size)


cdef inline void* lasting(size_t size) noexcept nogil:
    return push(&workspace().lasting, size)


cdef inline Mark memory_mark() noexcept nogil:
    return workspace().temporary.top


cdef inline void release(Mark mark) noexcept nogil:
    """Free all that was allocated since the mark. This is also where long work checks `stop`."""
    cdef Chunk* chunk = mark.chunk
    workspace().temporary.top = mark
    while SANITIZED and chunk != NULL:
        poison(mark.free, chunk.end - mark.free)
        chunk = chunk.following
        mark.free = <char*>chunk + sizeof(Chunk)
    check_stop()


cdef inline double released(Mark mark, double result) noexcept nogil:
    """Release, and return `result`, which was computed from the memory that is freed."""
    release(mark)
    return result


cdef void* kept_bytes(Mark mark, const void* source, size_t size) noexcept nogil:
    """Release all but one array, which moves down to the mark."""
    workspace().temporary.top = mark
    cdef void* target = memmove(temporary(size), source, size)
    release(memory_mark())
    return target


cdef class StackScratch(Scratch):
    """Lets the kernels that take a `Scratch` use the thread's stack."""

    cdef void* take(self, size_t count, size_t itemsize) except NULL nogil:
        cdef size_t size = count * itemsize + ALIGNMENT
        return memset(temporary(size), 0, size)


cdef Scratch ON_THE_STACK = StackScratch()


cdef class Arena:
    """Owns the memory of one call from Python."""

    cdef Workspace space
    cdef const int32_t[::1] stop

    def __cinit__(self, const int32_t[::1] stop):
        self.stop, self.space.stop = stop, &stop[0]
        self.space.temporary.top = Mark(&self.space.temporary.base, NULL)
        self.space.lasting.top = Mark(&self.space.lasting.base, NULL)

    cdef bint attempt(self, void (*work)(void*) noexcept nogil, void* task) noexcept nogil:
        """Run `work`, and say whether it finished. Its arrays stay until the next attempt."""
        global thread_workspace
        cdef void* outer = thread_workspace  # work may call Python, which may call other work
        thread_workspace = &self.space
        self.space.temporary.top = Mark(&self.space.temporary.base, NULL)
        cdef bint has_ended = completes(work, task, self.space.exit)
        thread_workspace = outer
        return has_ended

    cdef run(self, void (*work)(void*) noexcept nogil, void* task):
        """Run `work` without the GIL. Raise MemoryError or CancelledError if it does not finish."""
        cdef bint has_ended
        with nogil:
            has_ended = self.attempt(work, task)
        if not has_ended:
            self.raise_failure()

    cdef raise_failure(self):
        if self.space.failed_size:
            out_of_memory(self.space.failed_size)
        raise CancelledError

    def __dealloc__(self):
        self.space.temporary.top.chunk = &self.space.temporary.base
        self.space.lasting.top.chunk = &self.space.lasting.base
        free_spare_chunks(&self.space.temporary)
        free_spare_chunks(&self.space.lasting)
