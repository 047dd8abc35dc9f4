/* Random numbers and error exits for our copy of METIS.

   Its own call srand() and replace the handlers of SIGTERM and SIGABRT, which belong to the application and are shared
   by all threads. These keep their state in the calling thread. The linker meets them first, and so leaves METIS's
   random.o and error.o in the archive; if METIS needed anything else from those, the link would fail. */
#define _GNU_SOURCE
#include <setjmp.h>
#include <signal.h>
#include <stdarg.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>

#pragma GCC visibility push(hidden)

#ifdef __GLIBC__
/* The sequence of rand(), so that partitions are those of any other METIS on this system. */
static __thread struct random_data generator;
static __thread int32_t            state[32];

void gk_randinit(uint64_t seed)
{
  initstate_r((unsigned)seed, (char *)state, sizeof(state), &generator);
}

uint32_t gk_randint32(void)
{
  int32_t number;
  random_r(&generator, &number);
  return (uint32_t)number;
}
#else
static __thread unsigned state;

void gk_randinit(uint64_t seed)
{
  state = (unsigned)seed;
}

uint32_t gk_randint32(void)
{
  return (uint32_t)rand_r(&state);
}
#endif

/* Each routine of METIS saves its place in gk_jbufs[gk_cur_jbufs], and returns an error code after a jump there. */
#define DEEPEST_CALL 8
__thread int     gk_cur_jbufs = -1;
__thread jmp_buf gk_jbufs[DEEPEST_CALL];

int gk_sigtrap(void)
{
  if (gk_cur_jbufs + 1 == DEEPEST_CALL) abort();
  gk_cur_jbufs++;
  return 1;
}

int gk_siguntrap(void)
{
  if (gk_cur_jbufs < 0) return 0;
  gk_cur_jbufs--;
  return 1;
}

static _Noreturn void leave(int code)
{
  fputc('\n', stderr);
  if (gk_cur_jbufs < 0) abort();
  longjmp(gk_jbufs[gk_cur_jbufs], code);
}

void gk_errexit(int code, const char *format, ...)
{
  va_list arguments;
  va_start(arguments, format);
  vfprintf(stderr, format, arguments);
  va_end(arguments);
  leave(code);
}

void errexit(const char *format, ...)
{
  va_list arguments;
  va_start(arguments, format);
  vfprintf(stderr, format, arguments);
  va_end(arguments);
  leave(SIGTERM);
}

int  gk_malloc_init(void);
void gk_malloc_cleanup(int shows_statistics);
int  METIS_ComputeVertexSeparator(void *, void *, void *, void *, void *, void *, void *);

/* This routine alone saves no place to jump to, and does not free its memory after an error. */
int ddschur_vertex_separator(void *count, void *offsets, void *neighbours, void *weights, void *options, void *separator_weight, void *labels)
{
  volatile int code = SIGTERM;

  if (!gk_malloc_init()) return SIGABRT;
  gk_sigtrap();
  switch (setjmp(gk_jbufs[gk_cur_jbufs])) {
  case 0:
    if (METIS_ComputeVertexSeparator(count, offsets, neighbours, weights, options, separator_weight, labels) == 1) code = 0;
    break;
  case SIGABRT:
    code = SIGABRT;
    break;
  }
  gk_siguntrap();
  gk_malloc_cleanup(0);
  return code;
}

#pragma GCC visibility pop
