/* The two things that arena.pxi needs and Cython cannot say: a variable for each thread, and a
 * jump out of any depth of calls. */
#ifndef ECP_ARENA_H
#define ECP_ARENA_H

#include <setjmp.h>

static __thread void *ecp_workspace;

/* Say whether `work` came to its end, without a jump to `exit`. */
static int ecp_attempt(void (*work)(void *), void *argument, jmp_buf exit) {
    if (setjmp(exit)) return 0;
    work(argument);
    return 1;
}

/* AddressSanitizer is told which bytes have been handed out. */
#if defined(__SANITIZE_ADDRESS__)
#include <sanitizer/asan_interface.h>
#define ECP_SANITIZED 1
#define ecp_forbid ASAN_POISON_MEMORY_REGION
#define ecp_allow ASAN_UNPOISON_MEMORY_REGION
#else
#define ECP_SANITIZED 0
#define ecp_forbid(start, size)
#define ecp_allow(start, size)
#endif

#endif
