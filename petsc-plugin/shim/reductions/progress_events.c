/* Tests the reductions in flight whenever PETSc begins a logged event.

   The hook is in place for a whole call to the application that begins with an incomplete reduction, and never comes or
   goes in between: the application may be calling PETSc from its own threads, as it can while nothing logs. Only the
   thread that set the hook calls MPI. */
#include "reductions.h"

#if defined(PETSC_USE_LOG) && !defined(PETSC_HAVE_THREADSAFETY)
#include <pthread.h>

/* A device's timer starts if anything hooks the start of events, and stops if anything hooks their end. */
enum { HOOKS_END = PetscDefined(HAVE_DEVICE) };

static PfxFlight *flights; /* of nested solvers, innermost first */
static pthread_t  owner;
static bool       hooked;

static void test_flights(void)
{
  double now = 0;

  for (PfxFlight *flight = flights; flight; flight = flight->next) {
    if (flight->request == MPI_REQUEST_NULL) continue;
    if (!now) now = pfx_now();
    if (now >= flight->next_test) pfx_flight_test(flight, now);
  }
}

static bool is_owner(void)
{
  return pthread_equal(pthread_self(), owner);
}

#if PETSC_VERSION_GE(3, 20, 0)
static PetscLogHandlerHot *place;

static PetscErrorCode on_end(PetscLogHandler handler, PetscLogEvent event, PetscObject a, PetscObject b, PetscObject c,
                             PetscObject d)
{
  (void)handler, (void)event, (void)a, (void)b, (void)c, (void)d;
  return 0;
}

static PetscErrorCode on_event(PetscLogHandler handler, PetscLogEvent event, PetscObject a, PetscObject b,
                               PetscObject c, PetscObject d)
{
  (void)handler, (void)event, (void)a, (void)b, (void)c, (void)d;
  if (is_owner()) test_flights();
  return 0;
}

/* PETSc fills its table from the front, and may take over an entry that has no handler object. */
static bool hook(void)
{
  for (place = PetscLogHandlers + PETSC_LOG_HANDLER_MAX; place-- > PetscLogHandlers;) {
    if (place->handler || place->eventBegin) continue;
    place->eventBegin = on_event;
    if (HOOKS_END) place->eventEnd = on_end;
    return true;
  }
  return false;
}

static void unhook(void)
{
  if (place->eventBegin == on_event) place->eventBegin = NULL;
  if (place->eventEnd == on_end) place->eventEnd = NULL;
}
#else
/* Here PETSc pushes each event on a stack after the hook, with no lock, and pops it after the hook for its end. So the
   first event of another thread switches events off until the call is over. Each thread then pushes once at most. */
enum { MOST_THREADS = 1024 };

static PetscErrorCode (*chained)(PetscLogEvent, int, PetscObject, PetscObject, PetscObject, PetscObject);
static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static int             pushed, muted_stage = -1;

static PetscErrorCode on_end(PetscLogEvent event, int thread, PetscObject a, PetscObject b, PetscObject c,
                             PetscObject d)
{
  (void)event, (void)thread, (void)a, (void)b, (void)c, (void)d;
  pthread_mutex_lock(&lock);
  pushed--;
  pthread_mutex_unlock(&lock);
  return 0;
}

static PetscErrorCode on_event(PetscLogEvent event, int thread, PetscObject a, PetscObject b, PetscObject c,
                               PetscObject d)
{
  if (is_owner()) test_flights();
  if (chained) return chained(event, thread, a, b, c, d);
  pthread_mutex_lock(&lock);
  if (!is_owner() && muted_stage < 0)
    petsc_stageLog->stageInfo[muted_stage = petsc_stageLog->curStage].perfInfo.active = PETSC_FALSE;
  for (; !HOOKS_END && muted_stage < 0 && pushed; pushed--) (void)PetscLogPopCurrentEvent_Internal();
  pushed++;
  pthread_mutex_unlock(&lock);
  return 0;
}

static bool is_roomy;

static PetscErrorCode forget_room(void)
{
  is_roomy = false;
  return 0;
}

/* The stack must not be made or moved while threads push on it. */
static bool make_room(void)
{
  int count = 0;

  if (is_roomy || PetscRegisterFinalize(forget_room)) return is_roomy;
  while (count < MOST_THREADS && !PetscLogPushCurrentEvent_Internal(-1)) count++;
  is_roomy = count == MOST_THREADS;
  while (count--) (void)PetscLogPopCurrentEvent_Internal();
  return is_roomy;
}

static bool hook(void)
{
  /* The hook would switch on the barriers of -log_sync, and on some ranks only. */
  if (PetscLogPLB == on_event || (!PetscLogPLB && (PetscLogSyncOn || PetscLogPLE || !make_room()))) return false;
  chained     = PetscLogPLB;
  PetscLogPLB = on_event;
  if (HOOKS_END && !chained) PetscLogPLE = on_end;
  return true;
}

static void unhook(void)
{
  const bool has_raced = muted_stage >= 0;

  if (PetscLogPLB == on_event) PetscLogPLB = chained;
  if (PetscLogPLE == on_end) PetscLogPLE = NULL;
  /* Pushes that raced may have taken one place. */
  if (has_raced) (void)PetscPushErrorHandler(PetscReturnErrorHandler, NULL);
  while (pushed > 0 && !PetscLogPopCurrentEvent_Internal()) pushed--;
  if (has_raced) (void)PetscPopErrorHandler();
  if (has_raced) petsc_stageLog->stageInfo[muted_stage].perfInfo.active = PETSC_TRUE;
  pushed = 0, muted_stage = -1;
}
#endif

bool pfx_events_available(void)
{
  return true;
}

void pfx_events_watch(PfxFlight *flight)
{
  if (!flights) {
    owner  = pthread_self();
    hooked = hook();
  }
  flight->next = flights;
  flights      = flight;
}

void pfx_events_unwatch(const PfxFlight *flight)
{
  pfx_flight_unlink(&flights, flight);
  if (hooked && !flights) unhook();
}
#else
/* Without logging there are no events, and in a thread-safe PETSc any thread may begin one. */
bool pfx_events_available(void)
{
  return false;
}

void pfx_events_watch(PfxFlight *flight)
{
  (void)flight;
}

void pfx_events_unwatch(const PfxFlight *flight)
{
  (void)flight;
}
#endif
