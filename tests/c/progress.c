/* How reductions are taken and driven, seen through MPI's profiling interface. */
#include "frame.h"
#include <dirent.h>
#include <pthread.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <unistd.h>

static pthread_t   main_thread;
static MPI_Request held = MPI_REQUEST_NULL;
static bool        holding, inside;
static atomic_long tests_inside, tests_from_thread;
static long        started, finished;
static int         algorithm_at_start;

/* Open MPI's choice of algorithm. */
static MPI_T_cvar_handle variable;
static bool              has_variable;

static int algorithm(void)
{
  int value = 0;

  if (has_variable) MPI_T_cvar_read(variable, &value);
  return value;
}

int(MPI_Iallreduce)(const void *from, void *to, int count, MPI_Datatype kind, MPI_Op operation, MPI_Comm comm,
                    MPI_Request *request)
{
  const int error = PMPI_Iallreduce(from, to, count, kind, operation, comm, request);

  algorithm_at_start = algorithm();
  started++;
  if (holding) held = *request;
  return error;
}

/* A held reduction finishes only when it is waited for, as on a slow network. */
int(MPI_Test)(MPI_Request *request, int *done, MPI_Status *status)
{
  if (*request != held) return PMPI_Test(request, done, status);
  if (!pthread_equal(pthread_self(), main_thread)) tests_from_thread++;
  else if (inside) tests_inside++;
  *done = 0;
  return MPI_SUCCESS;
}

int(MPI_Wait)(MPI_Request *request, MPI_Status *status)
{
  if (*request == held && held != MPI_REQUEST_NULL) {
    held = MPI_REQUEST_NULL;
    finished++;
    usleep(500);
  }
  return PMPI_Wait(request, status);
}

/* Of PETSc's table of functions for the start of an event. */
static uintptr_t hooks(void)
{
#if PETSC_VERSION_GE(3, 20, 0)
  uintptr_t mark = 0;

  for (int k = 0; k < PETSC_LOG_HANDLER_MAX; k++) mark = 31 * mark + (uintptr_t)PetscLogHandlers[k].eventBegin;
  return mark;
#else
  return (uintptr_t)PetscLogPLB + 31 * (uintptr_t)PetscLogPLE;
#endif
}

typedef struct {
  bool      awaits_thread;
  int       countdown; /* to an error */
  PetscBool saw_logging;
} Slow;

static PetscErrorCode slow_copy(PC pc, Vec r, Vec u)
{
  const long before = tests_from_thread;
  Slow      *slow;

  PetscFunctionBeginUser;
  PetscCall(PCShellGetContext(pc, &slow));
  PetscCheck(--slow->countdown != 0, WORLD, PETSC_ERR_USER, "on purpose");
  inside = true;
  for (int step = 0; step < 3; step++) {
    usleep(100);
    PetscCall(VecCopy(r, u));
  }
  while (slow->awaits_thread && held != MPI_REQUEST_NULL && tests_from_thread == before) usleep(100);
  inside = false;
  PetscCall(PetscLogIsActive(&slow->saw_logging));
  PetscFunctionReturn(0);
}

static PetscErrorCode set_mode(Problem *p, const char *mode)
{
  PetscFunctionBeginUser;
  PetscCall(PetscOptionsSetValue(NULL, "-ksp_pipeflex_progress", mode));
  PetscCall(PetscOptionsSetValue(NULL, "-pc_type", "shell"));
  PetscCall(KSPSetFromOptions(p->ksp));
  tests_inside = tests_from_thread = started = finished = 0;
  PetscFunctionReturn(0);
}

static PetscErrorCode each_mode_tests_where_it_should(Problem *p)
{
  Slow slow = {0};

  PetscFunctionBeginUser;
  PetscCall(use_shell(p, slow_copy, &slow));
  holding = true;
  PetscCall(set_mode(p, "none"));
  PetscCall(solve(p, NULL));
  Expect(started > 10 && !tests_inside && !tests_from_thread);
  PetscCall(set_mode(p, "events"));
  PetscCall(solve(p, NULL));
  Expect(tests_inside >= started && !tests_from_thread && !slow.saw_logging);
  /* Events do not finish these reductions, so the thread takes over. */
  PetscCall(set_mode(p, "auto"));
  PetscCall(solve(p, NULL));
  Expect(tests_from_thread > 0);
  slow.awaits_thread = true;
  PetscCall(set_mode(p, "thread"));
  PetscCall(solve(p, NULL));
  Expect(!tests_inside && tests_from_thread >= started);
  holding = false;
  PetscFunctionReturn(0);
}

static PetscErrorCode quick_copy(PC pc, Vec r, Vec u)
{
  (void)pc;
  return VecCopy(r, u);
}

static PetscErrorCode a_brief_call_that_turns_slow_is_driven_again(Problem *p)
{
  Slow slow = {0};

  PetscFunctionBeginUser;
  PetscCall(use_shell(p, quick_copy, NULL));
  holding = true;
  PetscCall(set_mode(p, "events"));
  PetscCall(solve(p, NULL));
  PetscCall(use_shell(p, slow_copy, &slow));
  PetscCall(set_mode(p, "events"));
  PetscCall(solve(p, NULL));
  holding = false;
  Expect(started > 10 && tests_inside >= started - 1);
  PetscFunctionReturn(0);
}

static PetscErrorCode iterates_do_not_depend_on_the_mode(Problem *p)
{
  const char *const modes[] = {"none", "events", "thread", "auto"};
  Slow              slow    = {0};
  PetscReal         norm, least, most;
  PetscBool         same;
  Vec               first;

  PetscFunctionBeginUser;
  PetscCall(use_shell(p, slow_copy, &slow));
  PetscCall(VecDuplicate(p->x, &first));
  for (int k = 0; k < 4; k++) {
    PetscCall(set_mode(p, modes[k]));
    PetscCall(solve(p, NULL));
    if (k == 0) PetscCall(VecCopy(p->x, first));
    PetscCall(VecEqual(p->x, first, &same));
    PetscCall(KSPGetResidualNorm(p->ksp, &norm));
    PetscCallMPI(MPI_Allreduce(&norm, &least, 1, MPI_DOUBLE, MPI_MIN, WORLD));
    PetscCallMPI(MPI_Allreduce(&norm, &most, 1, MPI_DOUBLE, MPI_MAX, WORLD));
    Expect(same && least == most);
  }
  PetscCall(VecDestroy(&first));
  PetscFunctionReturn(0);
}

static PetscErrorCode logged(const char *name, PetscEventPerfInfo *info)
{
  PetscLogEvent event;

  PetscFunctionBeginUser;
  PetscCall(PetscLogEventGetId(name, &event));
  PetscCall(PetscLogEventGetPerfInfo(0, event, info));
  PetscFunctionReturn(0);
}

static PetscErrorCode logging_sees_the_sums_and_no_hook(Problem *p)
{
  Slow               slow = {0};
  PetscEventPerfInfo once, twice, solves;
  PetscInt           iterations;

  PetscFunctionBeginUser;
  PetscCall(use_shell(p, slow_copy, &slow));
  PetscCall(solve(p, NULL));
  PetscCall(PetscLogDefaultBegin());
  const uintptr_t before = hooks();
  holding                = true;
  PetscCall(set_mode(p, "none"));
  PetscCall(solve(p, NULL));
  PetscCall(logged("VecCopy", &once));
  PetscCall(set_mode(p, "events"));
  PetscCall(solve(p, &iterations));
  PetscCall(logged("VecCopy", &twice));
  PetscCall(logged("KSPSolve", &solves));
  holding = false;
  Expect(tests_inside > 0 && hooks() == before && slow.saw_logging);
  Expect(once.count > 0 && twice.count == 2 * once.count && solves.numReductions >= 2 * iterations);
  PetscFunctionReturn(0);
}

static PetscErrorCode the_algorithm_is_changed_for_our_sums_alone(Problem *p)
{
  const int binomial = 2, unset = 0;
  int       level, index, count;

  PetscFunctionBeginUser;
  PetscCallMPI(MPI_Query_thread(&level));
  Expect(level == MPI_THREAD_MULTIPLE);
  PetscCallMPI(MPI_T_init_thread(level, &level));
  has_variable = !MPI_T_cvar_get_index("coll_libnbc_iallreduce_algorithm", &index) &&
                 !MPI_T_cvar_handle_alloc(index, NULL, &variable, &count);
  PetscCall(solve(p, NULL));
  if (has_variable) {
    Expect(algorithm_at_start == 4 && algorithm() == unset);
    PetscCallMPI(MPI_T_cvar_write(variable, &binomial));
    PetscCall(solve(p, NULL));
    Expect(algorithm_at_start == binomial && algorithm() == binomial);
    PetscCallMPI(MPI_T_cvar_write(variable, &unset));
    PetscCallMPI(MPI_T_cvar_handle_free(&variable));
  }
  has_variable = false;
  PetscCallMPI(MPI_T_finalize());
  PetscFunctionReturn(0);
}

static PetscErrorCode nested_and_failing_solvers_leave_no_hook(Problem *p)
{
  const char *const modes[] = {"events", "thread"};
  const uintptr_t   before  = hooks();
  char              options[256];

  PetscFunctionBeginUser;
  for (int k = 0; k < 2; k++) {
    Slow slow = {.countdown = 7};

    PetscCall(use_shell(p, slow_copy, &slow));
    PetscCall(set_mode(p, modes[k]));
    holding = true;
    PetscCall(PetscPushErrorHandler(PetscReturnErrorHandler, NULL));
    const PetscErrorCode error = KSPSolve(p->ksp, p->b, p->x);
    PetscCall(PetscPopErrorHandler());
    holding = false;
    Expect(error == PETSC_ERR_USER && started > 0 && started == finished && hooks() == before);

    /* PETSc itself refuses a preconditioner after two such errors. */
    PC pc;
    PetscCall(PCCreate(WORLD, &pc));
    PetscCall(PCSetOperators(pc, p->A, p->A));
    PetscCall(KSPSetPC(p->ksp, pc));
    PetscCall(PCDestroy(&pc));

    /* Each block's solver runs on half of the ranks, with the other mode. */
    snprintf(options, sizeof options,
             "-pc_type bjacobi -pc_bjacobi_blocks 2 -sub_ksp_type %s -sub_ksp_rtol 1e-3 -sub_pc_type jacobi "
             "-sub_ksp_pipeflex_progress %s",
             type, modes[1 - k]);
    PetscCall(set_options(p, options));
    PetscCall(solve(p, NULL));
    Expect(hooks() == before);
  }
  PetscFunctionReturn(0);
}

static int threads(void)
{
  DIR *tasks = opendir("/proc/self/task");
  int  count = 0;

  while (tasks && readdir(tasks)) count++;
  if (tasks) closedir(tasks);
  return count;
}

typedef struct {
  Mat factors;
  Vec r, u;
  int error;
} Block;

static void *solve_block(void *argument)
{
  Block *block = argument;

  for (int k = 0; k < 50; k++) block->error |= (int)MatSolve(block->factors, block->r, block->u);
  return NULL;
}

enum { BLOCKS = 4 };

/* As an OpenMP loop over blocks does, with the first on the calling thread. */
static PetscErrorCode solve_blocks_on_threads(PC pc, Vec r, Vec u)
{
  pthread_t workers[BLOCKS];
  Block    *blocks;

  PetscFunctionBeginUser;
  PetscCall(PCShellGetContext(pc, &blocks));
  PetscCall(VecCopy(r, u));
  for (int k = 1; k < BLOCKS; k++) Expect(!pthread_create(&workers[k], NULL, solve_block, &blocks[k]));
  solve_block(&blocks[0]);
  for (int k = 1; k < BLOCKS; k++) pthread_join(workers[k], NULL);
  for (int k = 0; k < BLOCKS; k++) Expect(!blocks[k].error);
  PetscFunctionReturn(0);
}

static PetscErrorCode the_preconditioner_may_call_petsc_from_threads(Problem *p)
{
  const uintptr_t before = hooks();
  Block           blocks[BLOCKS];
  IS              order;

  PetscFunctionBeginUser;
  for (int k = 0; k < BLOCKS; k++) {
    blocks[k].error = 0;
    PetscCall(MatCreateSeqAIJ(PETSC_COMM_SELF, 1, 1, 1, NULL, &blocks[k].factors));
    PetscCall(MatSetValue(blocks[k].factors, 0, 0, 2, INSERT_VALUES));
    PetscCall(MatAssemblyBegin(blocks[k].factors, MAT_FINAL_ASSEMBLY));
    PetscCall(MatAssemblyEnd(blocks[k].factors, MAT_FINAL_ASSEMBLY));
    PetscCall(MatCreateVecs(blocks[k].factors, &blocks[k].u, &blocks[k].r));
    PetscCall(ISCreateStride(PETSC_COMM_SELF, 1, 0, 1, &order));
    PetscCall(MatLUFactor(blocks[k].factors, order, order, NULL));
    PetscCall(ISDestroy(&order));
  }
  PetscCall(use_shell(p, solve_blocks_on_threads, blocks));
  PetscCall(set_options(p, "-ksp_pipeflex_progress events"));
  holding           = true;
  tests_from_thread = 0;
  PetscCall(solve(p, NULL));
  holding = false;
  Expect(!tests_from_thread && hooks() == before);
  for (int k = 0; k < BLOCKS; k++) {
    PetscCall(MatDestroy(&blocks[k].factors));
    PetscCall(VecDestroy(&blocks[k].r));
    PetscCall(VecDestroy(&blocks[k].u));
  }
  PetscCall(PetscOptionsClearValue(NULL, "-ksp_pipeflex_progress"));
  PetscFunctionReturn(0);
}

#if PETSC_VERSION_GE(3, 20, 0)
/* A device's timer starts where the start of events is hooked, and stops where their end is. */
static PetscErrorCode expect_paired_hooks(PC pc, Vec r, Vec u)
{
  int begins = 0, ends = 0;

  PetscFunctionBeginUser;
  (void)pc;
  for (int k = 0; k < PETSC_LOG_HANDLER_MAX; k++) begins += !!PetscLogHandlers[k].eventBegin;
  PetscCall(VecCopy(r, u));
  for (int k = 0; k < PETSC_LOG_HANDLER_MAX; k++) ends += !!PetscLogHandlers[k].eventEnd;
  Expect(begins == ends || !PetscDefined(HAVE_DEVICE));
  usleep(20);
  PetscFunctionReturn(0);
}
#endif

static PetscErrorCode a_device_timer_stays_balanced(Problem *p)
{
  PetscFunctionBeginUser;
#if PETSC_VERSION_GE(3, 20, 0)
  PetscCall(use_shell(p, expect_paired_hooks, NULL));
#endif
  holding = true;
  PetscCall(solve(p, NULL));
  holding = false;
  PetscFunctionReturn(0);
}

int main(int argc, char **argv)
{
  const Scenario scenarios[] = {SCENARIO(each_mode_tests_where_it_should),
                                SCENARIO(a_brief_call_that_turns_slow_is_driven_again),
                                SCENARIO(iterates_do_not_depend_on_the_mode),
                                SCENARIO(logging_sees_the_sums_and_no_hook),
                                SCENARIO(the_algorithm_is_changed_for_our_sums_alone),
                                SCENARIO(nested_and_failing_solvers_leave_no_hook),
                                SCENARIO(the_preconditioner_may_call_petsc_from_threads),
                                SCENARIO(a_device_timer_stays_balanced),
                                {0}};
  int            level;

  main_thread = pthread_self();
  MPI_Init_thread(&argc, &argv, MPI_THREAD_MULTIPLE, &level);
  const int before = threads();
  if (run_all(argc, argv, scenarios)) return 1;
  /* The kernel lists a thread for a moment after it has been joined. */
  for (int tries = 0; threads() > before; tries++) {
    if (tries == 1000) return puts("a thread has outlived PETSc"), 1;
    usleep(1000);
  }
  return MPI_Finalize();
}
