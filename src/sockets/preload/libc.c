#include "preload.h"

#include <dlfcn.h>
#include <stdatomic.h>

/* Another library's constructor may call us before ours has run, so this sets itself up. */
const struct libc *libc(void)
{
    static struct libc functions;
    static atomic_bool ready;
    if (!atomic_load_explicit(&ready, memory_order_acquire)) {
        int saved = errno;
#define RESOLVE(name) functions.name = (__typeof__(functions.name))dlsym(RTLD_NEXT, #name);
        LIBC_FUNCTIONS(RESOLVE)
#undef RESOLVE
        errno = saved;
        atomic_store_explicit(&ready, true, memory_order_release);
    }
    return &functions;
}

int finish(int result)
{
    if (result >= 0)
        return result;
    errno = -result;
    return -1;
}
