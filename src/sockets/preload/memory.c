/* Asks the kernel whether memory can be touched, with system calls that change nothing. */
#include "preload.h"

#include <linux/futex.h>
#include <sys/syscall.h>

enum { SMALLEST_PAGE = 4096, KERNEL_SIGSET_SIZE = 8 };

/* The kernel reads the signal set before it rejects the operation. */
static bool page_readable(uintptr_t address)
{
    return syscall(SYS_rt_sigprocmask, -1, address & ~(uintptr_t)7, NULL, KERNEL_SIGSET_SIZE) ==
               0 ||
           errno != EFAULT;
}

/* Atomically adds zero to a word. */
static bool page_writable(uintptr_t address)
{
    int unused = 0;
    return syscall(SYS_futex, &unused, FUTEX_WAKE_OP_PRIVATE, 0, NULL, address & ~(uintptr_t)3,
                   FUTEX_OP(FUTEX_OP_ADD, 0, FUTEX_OP_CMP_EQ, 0x7a5)) >= 0 ||
           errno != EFAULT;
}

static size_t usable_prefix(const void *memory, size_t size, bool (*usable)(uintptr_t))
{
    uintptr_t start = (uintptr_t)memory;
    if (start < SMALLEST_PAGE)
        return 0;
    int saved = errno;
    size_t done = 0;
    while (done < size && usable(start + done))
        done += SMALLEST_PAGE - (start + done) % SMALLEST_PAGE;
    errno = saved;
    return done < size ? done : size;
}

size_t readable_prefix(const void *memory, size_t size)
{
    return usable_prefix(memory, size, page_readable);
}

bool readable(const void *memory, size_t size)
{
    return readable_prefix(memory, size) == size;
}

bool writable(void *memory, size_t size)
{
    return usable_prefix(memory, size, page_writable) == size;
}
