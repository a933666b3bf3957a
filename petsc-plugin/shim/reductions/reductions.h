/* A solver's global reductions, and what drives one while it is in flight. */
#pragma once

#include "bridge.h"

typedef enum { PFX_PROGRESS_AUTO, PFX_PROGRESS_NONE, PFX_PROGRESS_EVENTS, PFX_PROGRESS_THREAD } PfxProgress;

/* A non-blocking reduction. One driver at a time has it in its list. */
typedef struct PfxFlight {
  MPI_Request       request; /* null once the reduction is complete */
  double            started, next_test;
  int               error; /* of a test, kept for whoever waits */
  struct PfxFlight *next;
} PfxFlight;

typedef struct {
  int         ranks;
  PfxProgress wanted, driver; /* the driver is that of the latest non-blocking reduction */
  bool        doubling;       /* all ranks can ask for recursive doubling */
  bool        forgoes_thread; /* unless the user asks for it */
  bool        in_flight;
  PfxFlight   flight;
  int         calls, brief_calls; /* to the application since the start, and how many of the first are over at once */
  int         long_waits;         /* in a row */
  size_t      blocking, overlapped, hidden; /* in the latest solve; the hidden are among the overlapped */
} PfxReductions;

/* Whether a reduction is in flight that this thread has to advance. */
static inline bool pfx_is_pending(const PfxReductions *reductions)
{
  return reductions->in_flight && reductions->driver != PFX_PROGRESS_THREAD &&
         reductions->flight.request != MPI_REQUEST_NULL;
}

/* flight.c */
double pfx_now(void);
void   pfx_flight_test(PfxFlight *, double now);
void   pfx_flight_unlink(PfxFlight **list, const PfxFlight *);

/* reduction_algorithm.c */
PetscErrorCode pfx_doubling_open(void);
bool           pfx_doubling_available(void);
int            pfx_start_allreduce(bool doubling, void *values, int count, MPI_Comm, MPI_Request *);

/* progress_events.c. Between these two calls no logged event may be left open, nor closed. */
bool pfx_events_available(void);
void pfx_events_watch(PfxFlight *);
void pfx_events_unwatch(const PfxFlight *);

/* progress_thread.c */
bool           pfx_thread_available(void);
PetscErrorCode pfx_thread_watch(PfxFlight *, bool *watched);
void           pfx_thread_unwatch(const PfxFlight *);

/* reductions.c */
extern const char *const pfx_progress_names[];
PetscErrorCode           pfx_reductions_create(KSP);
PetscErrorCode           pfx_reductions_check_progress(KSP);
PetscErrorCode           pfx_reductions_view(KSP, PetscViewer);
void                     pfx_overlap_begin(KSP);
void                     pfx_overlap_end(KSP);
