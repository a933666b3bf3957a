/* Tests the reductions in flight whenever PETSc begins a logged event.

   The hook is in place only while a reduction is incomplete and the application's code runs. It has no counterpart for the
   end of an event and creates no object, so PetscLogIsActive() and -log_view do not see it. */
#include "reductions.h"

#if defined(PETSC_USE_LOG) && !defined(PETSC_HAVE_THREADSAFETY)
static PfxFlight *flights; /* of nested solvers, innermost first */
static bool       hooked;

static void test_flights(void);

  #if PETSC_VERSION_GE(3, 20, 0)
static PetscLogHandlerHot *place;

static PetscErrorCode on_event(PetscLogHandler handler, PetscLogEvent event, PetscObject a, PetscObject b, PetscObject c, PetscObject d)
{
  (void)handler, (void)event, (void)a, (void)b, (void)c, (void)d;
  test_flights();
  return 0;
}

/* PETSc fills its table from the front, and may take over an entry that has no handler object. */
static bool hook(void)
{
  for (place = PetscLogHandlers + PETSC_LOG_HANDLER_MAX; place-- > PetscLogHandlers;) {
    if (place->handler || place->eventBegin) continue;
    place->eventBegin = on_event;
    return true;
  }
  return false;
}

static void unhook(void)
{
  if (place->eventBegin == on_event) place->eventBegin = NULL;
}

static void tidy(void) { }
  #else
static PetscErrorCode (*chained)(PetscLogEvent, int, PetscObject, PetscObject, PetscObject, PetscObject);
static bool pushed;

/* After the hook PETSc pushes the event on a stack, which it pops only while something logs. */
static void tidy(void)
{
  if (pushed) (void)PetscLogPopCurrentEvent_Internal();
  pushed = false;
}

static PetscErrorCode on_event(PetscLogEvent event, int thread, PetscObject a, PetscObject b, PetscObject c, PetscObject d)
{
  tidy();
  pushed = !chained;
  test_flights();
  return chained ? chained(event, thread, a, b, c, d) : 0;
}

static bool hook(void)
{
  /* The hook would switch on the barriers of -log_sync, and on some ranks only. */
  if (PetscLogPLB == on_event || (!PetscLogPLB && (PetscLogSyncOn || PetscLogPLE))) return false;
  chained     = PetscLogPLB;
  PetscLogPLB = on_event;
  return true;
}

static void unhook(void)
{
  if (PetscLogPLB == on_event) PetscLogPLB = chained;
}
  #endif

static void update_hook(void)
{
  const PfxFlight *pending = flights;

  while (pending && pending->request == MPI_REQUEST_NULL) pending = pending->next;
  if (hooked && !pending) unhook();
  hooked = pending && (hooked || hook());
}

static void test_flights(void)
{
  const double now = pfx_now();

  for (PfxFlight *flight = flights; flight; flight = flight->next)
    if (now >= flight->next_test) pfx_flight_test(flight, now);
  update_hook();
}

bool pfx_events_available(void)
{
  return true;
}

void pfx_events_watch(PfxFlight *flight)
{
  flight->next = flights;
  flights      = flight;
  update_hook();
}

void pfx_events_unwatch(const PfxFlight *flight)
{
  pfx_flight_unlink(&flights, flight);
  update_hook();
  tidy();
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
