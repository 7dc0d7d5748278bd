/* Preloaded by test-mpich. Debian's MPICH spins while it waits, so with more ranks than cores every
   message would cost a time slice. This does what Open MPI's mpi_yield_when_idle does. */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <sched.h>

unsigned ucp_worker_progress(void *worker) {
    static unsigned (*progress)(void *);
    if (!progress) progress = dlsym(dlopen("libucp.so.0", RTLD_LAZY), "ucp_worker_progress");
    unsigned events = progress(worker);
    if (!events) sched_yield();
    return events;
}
