/* Preloaded for the tests on MPICH, which start more ranks than there are cores. Debian's MPICH polls UCX and never
   yields, so each message would wait out a time slice. */
#define _GNU_SOURCE 1 /* for RTLD_NEXT */
#include <dlfcn.h>
#include <sched.h>

typedef unsigned (*Progress)(void *worker);

unsigned ucp_worker_progress(void *worker)
{
  static Progress progress;
  unsigned        events;

  if (!progress) progress = (Progress)dlsym(RTLD_NEXT, "ucp_worker_progress");
  events = progress(worker);
  if (events == 0) sched_yield();
  return events;
}
