/* Testing a reduction in flight. Nothing here calls PETSc, so the progress thread may use it. */
#define _POSIX_C_SOURCE 200809L
#include "reductions.h"
#include <time.h>

/* A test advances a collective by one round of its schedule, and each hop has local rounds around it. A reduction
   within one node is over before it is this old, and would only pay for the repeats. */
enum { TESTS_IN_A_ROW = 3 };
static const double YOUNG = 20e-6;
/* Tests grow rarer as a reduction ages, so that a late one delays it by a small share at most. */
static const double LEAST_PAUSE = 1e-6, SHARE_OF_AGE = 1.0 / 32;

double pfx_now(void)
{
  struct timespec time;

  clock_gettime(CLOCK_MONOTONIC, &time);
  return (double)time.tv_sec + 1e-9 * (double)time.tv_nsec;
}

void pfx_flight_test(PfxFlight *flight, double now)
{
  int done = 0;

  if (flight->request == MPI_REQUEST_NULL) return;
  const double age = now - flight->started;
  for (int k = 0; k < (age < YOUNG ? 1 : TESTS_IN_A_ROW) && !done && !flight->error; k++)
    flight->error = MPI_Test(&flight->request, &done, MPI_STATUS_IGNORE);
  flight->next_test = now + LEAST_PAUSE + SHARE_OF_AGE * age;
}

void pfx_flight_unlink(PfxFlight **list, const PfxFlight *flight)
{
  while (*list && *list != flight) list = &(*list)->next;
  if (*list) *list = flight->next;
}
