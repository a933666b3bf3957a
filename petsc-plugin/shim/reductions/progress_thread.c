/* Tests the reductions in flight from a thread. It sleeps between tests, is parked while no reduction is incomplete,
   and ends with PetscFinalize(). */
#define _POSIX_C_SOURCE 200809L
#include "reductions.h"
#include <pthread.h>
#include <signal.h>
#include <time.h>

/* Seconds. The shortest is about what a timer can deliver. */
static const double SHORTEST_SLEEP = 20e-6, LONGEST_SLEEP = 1e-3;

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER; /* of all below, and of each flight in the list */
static pthread_cond_t  news = PTHREAD_COND_INITIALIZER;
static PfxFlight      *flights;
static pthread_t       thread;
static bool            running;

/* When the next test is due, or infinity. */
static double next_test(void)
{
  double due = INFINITY;

  for (const PfxFlight *flight = flights; flight; flight = flight->next)
    if (flight->request != MPI_REQUEST_NULL) due = fmin(due, flight->next_test);
  return due;
}

static void *drive(void *unused)
{
  pthread_mutex_lock(&lock);
  while (running) {
    const double due = next_test();

    if (isinf(due)) {
      pthread_cond_wait(&news, &lock);
      continue;
    }
    pthread_mutex_unlock(&lock);
    nanosleep(&(struct timespec){.tv_nsec = (long)(1e9 * fmin(fmax(due - pfx_now(), SHORTEST_SLEEP), LONGEST_SLEEP))},
              NULL);
    pthread_mutex_lock(&lock);
    for (PfxFlight *flight = flights; flight; flight = flight->next) pfx_flight_test(flight, pfx_now());
  }
  pthread_mutex_unlock(&lock);
  return unused;
}

static PetscErrorCode stop(void)
{
  pthread_mutex_lock(&lock);
  running = false;
  pthread_cond_signal(&news);
  pthread_mutex_unlock(&lock);
  pthread_join(thread, NULL);
  return 0;
}

/* Signals stay with the application's threads. */
static bool start(void)
{
  sigset_t all, before;

  sigfillset(&all);
  pthread_sigmask(SIG_SETMASK, &all, &before);
  running = pthread_create(&thread, NULL, drive, NULL) == 0;
  pthread_sigmask(SIG_SETMASK, &before, NULL);
  return running;
}

bool pfx_thread_available(void)
{
  int level;

  return MPI_Query_thread(&level) == MPI_SUCCESS && level == MPI_THREAD_MULTIPLE;
}

PetscErrorCode pfx_thread_watch(PfxFlight *flight, bool *watched)
{
  PetscFunctionBegin;
  pthread_mutex_lock(&lock);
  const bool started = !running && start();
  if ((*watched = running)) {
    flight->next = flights;
    flights      = flight;
    if (flight->request != MPI_REQUEST_NULL) pthread_cond_signal(&news);
  }
  pthread_mutex_unlock(&lock);
  if (started) PetscCall(PetscRegisterFinalize(stop));
  PetscFunctionReturn(0);
}

void pfx_thread_unwatch(const PfxFlight *flight)
{
  pthread_mutex_lock(&lock);
  pfx_flight_unlink(&flights, flight);
  pthread_mutex_unlock(&lock);
}
