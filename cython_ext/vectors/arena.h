/* What arena.pxi needs and Cython cannot express: a thread-local variable, setjmp, and calls that
 * only some platforms have. */
#ifndef ECP_ARENA_H
#define ECP_ARENA_H

#include <setjmp.h>
#include <stdint.h>
#if defined(__linux__)
#include <sys/mman.h>
#endif

static __thread void *ecp_workspace;

/* Return 1 if `work` finishes, or 0 if it jumps to `exit`. */
static int ecp_attempt(void (*work)(void *), void *argument, jmp_buf exit) {
    if (setjmp(exit)) return 0;
    work(argument);
    return 1;
}

#if defined(__linux__)
/* Advise the system on the whole huge pages within some memory. */
static void ecp_advise(void *start, size_t size, int advice) {
    size_t page = 1 << 21, offset = -(uintptr_t)start % page;
    if (size >= offset + page) madvise((char *)start + offset, (size - offset) / page * page, advice);
}
/* Without huge pages, a long series spends a seventh of its time on page faults. */
#define ecp_prefer_huge_pages(start, size) ecp_advise(start, size, MADV_HUGEPAGE)
#define ecp_discard_pages(start, size) ecp_advise(start, size, MADV_DONTNEED)
#else
#define ecp_prefer_huge_pages(start, size)
#define ecp_discard_pages(start, size)
#endif

/* AddressSanitizer is told which bytes have been handed out. */
#if defined(__SANITIZE_ADDRESS__)
#include <sanitizer/asan_interface.h>
#define ECP_SANITIZED 1
#define ecp_poison ASAN_POISON_MEMORY_REGION
#define ecp_unpoison ASAN_UNPOISON_MEMORY_REGION
#else
#define ECP_SANITIZED 0
#define ecp_poison(start, size)
#define ecp_unpoison(start, size)
#endif

#endif
