/* The global reductions of a solver: blocking where nothing overlaps them, and otherwise driven while in flight. */
#include "solver.h"

const char *const pfx_progress_names[] = {"auto", "none", "events", "thread", "PfxProgress", "", NULL};

/* A thread pays where both the work and the wait after it are several of its sleeps long, time after time. */
static const double LONG_ENOUGH_FOR_THREAD = 200e-6;
enum { WAITS_BEFORE_THREAD = 2 };

/* The test that follows a call this short comes soon enough, and a hook would cost more than it gains. */
static const double BRIEF = 6e-6;

static PfxReductions *reductions_of(KSP ksp)
{
  return &pfx_solver(ksp)->reductions;
}

static int doubles_in(size_t count)
{
  return (int)(count * (sizeof(PetscScalar) / sizeof(double)));
}

PetscErrorCode pfx_reductions_create(KSP ksp)
{
  PfxReductions *reductions = reductions_of(ksp);

  PetscFunctionBegin;
  reductions->flight.request = MPI_REQUEST_NULL;
  reductions->driver         = PFX_PROGRESS_NONE;
  PetscCallMPI(MPI_Comm_size(pfx_comm(ksp), &reductions->ranks));
  if (reductions->ranks > 1 && pfx_is_pipelined(ksp)) PetscCall(pfx_doubling_open());
  PetscFunctionReturn(0);
}

PetscErrorCode pfx_reductions_check_progress(KSP ksp)
{
  const PfxProgress wanted = reductions_of(ksp)->wanted;

  PetscFunctionBegin;
  PetscCheck(wanted != PFX_PROGRESS_THREAD || pfx_thread_available(), pfx_comm(ksp), PETSC_ERR_SUP,
             "-%sksp_pipeflex_progress thread needs MPI_THREAD_MULTIPLE. Ask for it with MPI_Init_thread(), or set "
             "PETSC_MPI_THREAD_REQUIRED before PetscInitialize(), or in Rust use Petsc::with_thread_level()",
             pfx_prefix(ksp));
  PetscCheck(wanted != PFX_PROGRESS_EVENTS || pfx_events_available(), pfx_comm(ksp), PETSC_ERR_SUP,
             "-%sksp_pipeflex_progress events needs a PETSc configured with logging and without thread safety",
             pfx_prefix(ksp));
  PetscFunctionReturn(0);
}

/* Makes each of `claims` true only if it is on all ranks. The same reduction settles the algorithm of the later ones.
 */
PetscErrorCode pfx_agree(KSP ksp, bool *claims, size_t count)
{
  int all[8] = {pfx_is_pipelined(ksp) && pfx_doubling_available()};

  PetscFunctionBegin;
  PetscCheck(count < sizeof all / sizeof *all, PETSC_COMM_SELF, PETSC_ERR_PLIB, "Too many claims");
  for (size_t k = 0; k < count; k++) all[k + 1] = claims[k];
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, all, (int)count + 1, MPI_INT, MPI_MIN, pfx_comm(ksp)));
  for (size_t k = 0; k < count; k++) claims[k] = all[k + 1];
  reductions_of(ksp)->doubling = all[0];
  PetscFunctionReturn(0);
}

PetscErrorCode pfx_maximum(KSP ksp, double *values, size_t count)
{
  PetscFunctionBegin;
  PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, values, (int)count, MPI_DOUBLE, MPI_MAX, pfx_comm(ksp)));
  PetscFunctionReturn(0);
}

PetscErrorCode pfx_broadcast(KSP ksp, PetscScalar *values, size_t count)
{
  PetscFunctionBegin;
  PetscCallMPI(MPI_Bcast(values, doubles_in(count), MPI_DOUBLE, 0, pfx_comm(ksp)));
  PetscFunctionReturn(0);
}

/* With device vectors, a wait may be for the device. And a thread inside MPI would make calls to it with no context. */
void pfx_forgo_thread(KSP ksp, bool forgoes)
{
  reductions_of(ksp)->forgoes_thread = forgoes;
}

static PfxProgress choose_driver(const PfxReductions *reductions)
{
  if (reductions->wanted != PFX_PROGRESS_AUTO) return reductions->wanted;
  if (reductions->long_waits >= WAITS_BEFORE_THREAD && !reductions->forgoes_thread && pfx_thread_available())
    return PFX_PROGRESS_THREAD;
  return pfx_events_available() ? PFX_PROGRESS_EVENTS : PFX_PROGRESS_NONE;
}

/* PETSc's macros count the blocking collectives alone. */
static PetscErrorCode log_reduction(void)
{
#if !defined(PETSC_USE_LOG) || defined(MPI_Iallreduce)
  return 0;
#elif PETSC_VERSION_GE(3, 19, 0)
  return PetscAddLogDouble(&petsc_allreduce_ct, &petsc_allreduce_ct_th, 1);
#else
  petsc_allreduce_ct++;
  return 0;
#endif
}

/* Starts to sum `values` in place. They must stay untouched until pfx_reduction_finish(). */
PetscErrorCode pfx_reduction_start(KSP ksp, PetscScalar *values, size_t count)
{
  PfxReductions *reductions = reductions_of(ksp);
  bool           watched    = true;

  PetscFunctionBegin;
  if (reductions->ranks == 1) PetscFunctionReturn(0);
  reductions->flight = (PfxFlight){.started = pfx_now()};
  PetscCallMPI(
    pfx_start_allreduce(reductions->doubling, values, doubles_in(count), pfx_comm(ksp), &reductions->flight.request));
  reductions->in_flight = true;
  reductions->overlapped++;
  reductions->calls = 0;
  pfx_flight_test(&reductions->flight, reductions->flight.started);
  reductions->driver = choose_driver(reductions);
  if (reductions->driver == PFX_PROGRESS_THREAD) PetscCall(pfx_thread_watch(&reductions->flight, &watched));
  if (!watched) reductions->driver = PFX_PROGRESS_NONE;
  PetscCall(log_reduction());
  PetscFunctionReturn(0);
}

static bool is_watched(const PfxReductions *reductions)
{
  return reductions->driver == PFX_PROGRESS_EVENTS && reductions->calls >= reductions->brief_calls;
}

/* Brackets a call to the application, which begins while the reduction is pending. */
void pfx_overlap_begin(KSP ksp)
{
  PfxReductions *reductions = reductions_of(ksp);

  if (is_watched(reductions)) pfx_events_watch(&reductions->flight);
}

void pfx_overlap_end(KSP ksp)
{
  PfxReductions *reductions = reductions_of(ksp);
  const double   now        = pfx_now();

  if (is_watched(reductions)) pfx_events_unwatch(&reductions->flight);
  reductions->calls++;
  reductions->brief_calls = now - reductions->flight.started < BRIEF
                              ? PetscMax(reductions->brief_calls, reductions->calls)
                              : PetscMin(reductions->brief_calls, reductions->calls - 1);
  pfx_flight_test(&reductions->flight, now);
}

static PetscErrorCode wait_for_flight(PfxReductions *reductions)
{
  PetscFunctionBegin;
  reductions->in_flight = false;
  if (reductions->driver == PFX_PROGRESS_THREAD) {
    pfx_thread_unwatch(&reductions->flight);
    pfx_flight_test(&reductions->flight, pfx_now());
  }
  PetscCallMPI(reductions->flight.error);

  bool is_long = false;
  if (reductions->flight.request == MPI_REQUEST_NULL) reductions->hidden++;
  else {
    const double needed = pfx_now();

    PetscCallMPI(MPI_Wait(&reductions->flight.request, MPI_STATUS_IGNORE));
    is_long = fmin(needed - reductions->flight.started, pfx_now() - needed) > LONG_ENOUGH_FOR_THREAD;
  }
  /* Once the thread drives, short waits are its merit. */
  if (reductions->long_waits < WAITS_BEFORE_THREAD) reductions->long_waits = is_long ? reductions->long_waits + 1 : 0;
  PetscFunctionReturn(0);
}

/* Waits for the reduction in flight. If none was started, sums `values` in place with the collective that MPI tunes
 * best. */
PetscErrorCode pfx_reduction_finish(KSP ksp, PetscScalar *values, size_t count)
{
  PfxReductions *reductions = reductions_of(ksp);

  PetscFunctionBegin;
  if (reductions->ranks == 1) PetscFunctionReturn(0);
  PetscCall(PetscLogEventBegin(pfx_wait_event, ksp, 0, 0, 0));
  if (reductions->in_flight) PetscCall(wait_for_flight(reductions));
  else {
    reductions->blocking++;
    PetscCallMPI(MPI_Allreduce(MPI_IN_PLACE, values, doubles_in(count), MPI_DOUBLE, MPI_SUM, pfx_comm(ksp)));
  }
  PetscCall(PetscLogEventEnd(pfx_wait_event, ksp, 0, 0, 0));
  PetscFunctionReturn(0);
}

/* One reduction with `work` in the place of the preconditioner. The KSP must be pipelined, and have solved once. */
PetscErrorCode pfx_reduction_around(KSP ksp, PetscScalar *values, size_t count, void (*work)(void *), void *context)
{
  PetscFunctionBegin;
  PetscCall(pfx_reduction_start(ksp, values, count));
  const bool drives = pfx_is_pending(reductions_of(ksp));
  if (drives) pfx_overlap_begin(ksp);
  work(context);
  if (drives) pfx_overlap_end(ksp);
  PetscCall(pfx_reduction_finish(ksp, values, count));
  PetscFunctionReturn(0);
}

const char *pfx_reduction_algorithm(KSP ksp)
{
  return reductions_of(ksp)->doubling && pfx_doubling_available() ? "recursive doubling" : "MPI's choice";
}

const char *pfx_reduction_driver(KSP ksp)
{
  const PfxReductions *reductions = reductions_of(ksp);

  return pfx_progress_names[reductions->overlapped ? reductions->driver : choose_driver(reductions)];
}

PetscErrorCode pfx_reductions_view(KSP ksp, PetscViewer viewer)
{
  const PfxReductions *reductions = reductions_of(ksp);

  PetscFunctionBegin;
  if (reductions->ranks == 1) PetscFunctionReturn(PetscViewerASCIIPrintf(viewer, "  sums: none on one rank\n"));
  PetscCall(PetscViewerASCIIPrintf(viewer, "  blocking sums = %zu\n", reductions->blocking));
  if (!pfx_is_pipelined(ksp)) PetscFunctionReturn(0);
  PetscCall(PetscViewerASCIIPrintf(viewer, "  non-blocking sums = %zu, by %s\n", reductions->overlapped,
                                   pfx_reduction_algorithm(ksp)));
  PetscCall(PetscViewerASCIIPrintf(viewer, "  progress = %s%s\n", pfx_reduction_driver(ksp),
                                   reductions->wanted == PFX_PROGRESS_AUTO ? " (auto)" : ""));
  PetscCall(PetscViewerASCIIPrintf(viewer, "  sums finished before they were needed = %zu, on the first rank\n",
                                   reductions->hidden));
  PetscFunctionReturn(0);
}
