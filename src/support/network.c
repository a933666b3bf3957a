/* Counts global reductions, and can make each last as long as on a large machine. It stands in for four MPI functions,
   through MPI's profiling interface. An emulated sum progresses by itself, which a real one may not. */
#include <mpi.h>
#include <stddef.h>

static double        latency;
static unsigned long sums;

/* When the non-blocking reductions in flight may finish. A due time of zero marks a free entry. */
static struct Flight {
  MPI_Request request;
  double      due;
} flights[64];

void pfx_network_set_latency(double seconds)
{
  latency = seconds;
}

unsigned long pfx_network_sums(void)
{
  return sums;
}

/* Counts a reduction that starts now, and returns when it may finish: zero for at once. */
static double begin_sum(MPI_Comm comm)
{
  int ranks;

  PMPI_Comm_size(comm, &ranks);
  if (ranks == 1) return 0;
  sums++;
  return latency > 0 ? PMPI_Wtime() + latency : 0;
}

static void spin_until(double due)
{
  while (due > 0 && PMPI_Wtime() < due) continue;
}

/* The entry of `request`, or a free one for a null pointer. */
static struct Flight *find(const MPI_Request *request)
{
  for (size_t k = 0; k < sizeof flights / sizeof *flights; k++)
    if (request ? flights[k].due > 0 && flights[k].request == *request : flights[k].due == 0) return &flights[k];
  return NULL;
}

int MPI_Allreduce(const void *from, void *to, int count, MPI_Datatype type, MPI_Op operation, MPI_Comm comm)
{
  const double due   = begin_sum(comm);
  const int    error = PMPI_Allreduce(from, to, count, type, operation, comm);

  spin_until(due);
  return error;
}

#if MPI_VERSION >= 4
/* Newer versions of PETSc sum through this one where MPI has it. */
int MPI_Allreduce_c(const void *from, void *to, MPI_Count count, MPI_Datatype type, MPI_Op operation, MPI_Comm comm)
{
  const double due   = begin_sum(comm);
  const int    error = PMPI_Allreduce_c(from, to, count, type, operation, comm);

  spin_until(due);
  return error;
}
#endif

int MPI_Iallreduce(const void *from, void *to, int count, MPI_Datatype type, MPI_Op operation, MPI_Comm comm,
                   MPI_Request *request)
{
  const double   due    = begin_sum(comm);
  const int      error  = PMPI_Iallreduce(from, to, count, type, operation, comm, request);
  struct Flight *flight = find(NULL);

  if (flight) *flight = (struct Flight){*request, due};
  return error;
}

int MPI_Wait(MPI_Request *request, MPI_Status *status)
{
  struct Flight *flight = latency > 0 ? find(request) : NULL;
  const int      error  = PMPI_Wait(request, status);

  if (flight) {
    spin_until(flight->due);
    flight->due = 0;
  }
  return error;
}

int MPI_Test(MPI_Request *request, int *done, MPI_Status *status)
{
  struct Flight *flight = latency > 0 ? find(request) : NULL;
  const int      early  = flight && PMPI_Wtime() < flight->due;
  const int      error  = early ? PMPI_Request_get_status(*request, done, status) : PMPI_Test(request, done, status);

  if (early) *done = 0;
  else if (flight && *done) flight->due = 0;
  return error;
}
