/* Counts what a rank sends and receives through MPI's profiling interface, whoever makes the call.
   It must come before PETSc's headers, which define macros of the same names. */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <mpi.h>
#include <stdlib.h>

/* A collective call counts only if all ranks take part. */
static double mpi_messages, mpi_bytes, mpi_collectives;

static double Bytes(int count, MPI_Datatype type)
{
  int size;

  PMPI_Type_size(type, &size);
  return (double)count * size;
}

static void CountMessage(double bytes)
{
  mpi_messages += 1;
  mpi_bytes += bytes;
}

static void CountCollective(MPI_Comm comm)
{
  int size, all;

  PMPI_Comm_size(comm, &size);
  PMPI_Comm_size(MPI_COMM_WORLD, &all);
  mpi_collectives += size == all;
}

/* The persistent requests, from the first that was made. A handle may come again once it has been freed. */
static struct {
  MPI_Request request;
  double      bytes;
}         *persistent;
static int persistent_count;

static int Remember(MPI_Request request, double bytes, int code)
{
  persistent = realloc(persistent, (persistent_count + 1) * sizeof *persistent);
  persistent[persistent_count].request = request;
  persistent[persistent_count++].bytes = bytes;
  return code;
}

int MPI_Startall(int count, MPI_Request requests[])
{
  for (int k = 0; k < count; k++) {
    int last = persistent_count - 1;
    while (last >= 0 && persistent[last].request != requests[k]) last--;
    CountMessage(last >= 0 ? persistent[last].bytes : 0);
  }
  return PMPI_Startall(count, requests);
}

int MPI_Start(MPI_Request *request)
{
  return MPI_Startall(1, request);
}

#define MESSAGE(buffer_type) buffer_type buffer, int count, MPI_Datatype type, int rank, int tag, MPI_Comm comm
#define PERSISTENT(name, buffer_type) \
  int MPI_##name(MESSAGE(buffer_type), MPI_Request *request) \
  { \
    const int code = PMPI_##name(buffer, count, type, rank, tag, comm, request); \
    return Remember(*request, Bytes(count, type), code); \
  }
PERSISTENT(Send_init, const void *)
PERSISTENT(Recv_init, void *)

#define AT_ONCE(name, buffer_type, last_type) \
  int MPI_##name(MESSAGE(buffer_type), last_type last) \
  { \
    CountMessage(Bytes(count, type)); \
    return PMPI_##name(buffer, count, type, rank, tag, comm, last); \
  }
AT_ONCE(Isend, const void *, MPI_Request *)
AT_ONCE(Issend, const void *, MPI_Request *)
AT_ONCE(Irecv, void *, MPI_Request *)

/* The buffer of a receive may be far larger than its message. */
static void CountReceived(const MPI_Status *status)
{
  int bytes;

  PMPI_Get_count(status, MPI_BYTE, &bytes);
  CountMessage(bytes);
}

int MPI_Recv(MESSAGE(void *), MPI_Status *given)
{
  MPI_Status own, *status = given == MPI_STATUS_IGNORE ? &own : given;
  const int  code = PMPI_Recv(buffer, count, type, rank, tag, comm, status);

  CountReceived(status);
  return code;
}

int MPI_Send(MESSAGE(const void *))
{
  CountMessage(Bytes(count, type));
  return PMPI_Send(buffer, count, type, rank, tag, comm);
}

#define COLLECTIVE(name, parameters, arguments) \
  int MPI_##name parameters \
  { \
    CountCollective(comm); \
    return PMPI_##name arguments; \
  }
COLLECTIVE(Barrier, (MPI_Comm comm), (comm))
COLLECTIVE(Bcast, (void *a, int n, MPI_Datatype t, int root, MPI_Comm comm), (a, n, t, root, comm))
COLLECTIVE(Allreduce, (const void *a, void *b, int n, MPI_Datatype t, MPI_Op op, MPI_Comm comm), (a, b, n, t, op, comm))
COLLECTIVE(Scan, (const void *a, void *b, int n, MPI_Datatype t, MPI_Op op, MPI_Comm comm), (a, b, n, t, op, comm))
COLLECTIVE(Allgather, (const void *a, int n, MPI_Datatype t, void *b, int m, MPI_Datatype u, MPI_Comm comm), (a, n, t, b, m, u, comm))
COLLECTIVE(Alltoall, (const void *a, int n, MPI_Datatype t, void *b, int m, MPI_Datatype u, MPI_Comm comm), (a, n, t, b, m, u, comm))

/* Open MPI's Fortran calls, which MUMPS makes, go round its C functions. All arguments are pointers, and a call that has
   fewer than eight does not read the others. */
#if defined(OPEN_MPI)
typedef void FortranCall(void *, void *, void *, void *, void *, void *, void *, void *);

  #define FORTRAN_SEND(name) \
    void mpi_##name##_(void *buffer, MPI_Fint *count, MPI_Fint *type, void *d, void *e, void *f, void *g, void *h) \
    { \
      CountMessage(Bytes(*count, MPI_Type_f2c(*type))); \
      ((FortranCall *)dlsym(RTLD_NEXT, "pmpi_" #name "_"))(buffer, count, type, d, e, f, g, h); \
    }
FORTRAN_SEND(send)
FORTRAN_SEND(isend)

void mpi_recv_(void *buffer, void *count, void *type, void *source, void *tag, void *comm, MPI_Fint *given, void *code)
{
  MPI_Status status;

  ((FortranCall *)dlsym(RTLD_NEXT, "pmpi_recv_"))(buffer, count, type, source, tag, comm, given, code);
  if (given != MPI_F_STATUS_IGNORE && !PMPI_Status_f2c(given, &status)) CountReceived(&status);
}
#endif
