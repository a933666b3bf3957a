//! Ever stronger solvers, tried until one gives a good solution.

use crate::attempt::{Attempt, Budget, Solver};
use crate::magnitudes::{length, mapped, peak};
use crate::scaling::working_right_hand_side;
use crate::system::{MOST_ITERATIONS, System};
use indicatif::ProgressBar;
use num_complex::ComplexFloat;
use pipeflex::support::{available_memory, has_package};
use pipeflex::{Comm, Method, Petsc, PreconditionerFailure, Result, Vector};

/// The iterations in which a solver must show progress, if a stronger one is left.
const TRIAL: usize = 500;
/// A smaller residual may just be the floor of a tolerance that cannot be met.
const BEYOND_ROUNDING: f64 = 1e-10;
/// LSQR brings ‖Aᴴ r‖ to 1e-8 of ‖r‖ times the Frobenius norm of A, which is up to this share with the largest column sum.
const ORTHOGONAL: f64 = 1e-6;

#[derive(Clone, Copy, PartialEq)]
enum Kind {
    Iterative,
    Pivoting,
    LeastSquares,
}

struct Rung {
    kind: Kind,
    options: String,
}

pub struct Climb<'p> {
    pub attempts: Vec<Attempt>,
    best: usize,
    pub x: Vector<'p>,
    pub has_no_solution: bool,
}

impl<'p> Climb<'p> {
    fn record(&mut self, attempt: Attempt, x: Vector<'p>) {
        if attempt.is_good || self.attempts.is_empty() || attempt.accuracy.residual < self.best().accuracy.residual {
            self.best = self.attempts.len();
            self.x = x;
        }
        self.attempts.push(attempt);
    }

    pub fn best(&self) -> &Attempt {
        &self.attempts[self.best]
    }

    /// Those of the solver that succeeded, or else of the first.
    pub fn preconditioner_options(&self) -> String {
        self.attempts[if self.best().is_good { self.best } else { 0 }].preconditioner_options.clone()
    }
}

pub struct Ladder<'p> {
    rungs: Vec<Rung>,
    /// Those that the user has given.
    own_method: Option<Method>,
    own_limit: Option<usize>,
    /// The rung that has last succeeded. The next column begins there.
    first: usize,
    /// The solver of the latest attempt, with its rung. The next column finds its preconditioner and its memory in it.
    latest: Option<(usize, Solver<'p>)>,
}

impl<'p> Ladder<'p> {
    pub fn new(petsc: &'p Petsc, system: &System<'p>) -> Result<Self> {
        let given = |name| petsc.options().get(name);
        let own_method = given("ksp_type")?.map(|name| Method::from_name(&name));
        let own_limit =
            given("ksp_max_it")?.map(|text| text.parse::<f64>().map_or(MOST_ITERATIONS, |limit| limit as usize));
        let mut rungs = vec![Rung { kind: Kind::Iterative, options: String::new() }];
        if given("pc_type")?.is_none() {
            rungs = rungs_for(system, petsc.world())?;
            rungs.retain(|rung| rung.kind != Kind::LeastSquares || own_method.is_none());
        }
        Ok(Self { rungs, own_method, own_limit, first: 0, latest: None })
    }

    /// The solver of a rung. Any other is freed first.
    fn solver(&mut self, place: usize) -> &mut Solver<'p> {
        self.latest.take_if(|(kept, _)| *kept != place);
        let Rung { kind, options } = &self.rungs[place];
        let usual = if *kind == Kind::LeastSquares { Method::from_name("lsqr") } else { Method::Pipeflex };
        let method = self.own_method.clone().unwrap_or(usual);
        &mut self.latest.get_or_insert_with(|| (place, Solver::new(method, options))).1
    }

    /// Solves for the present b of the `system`. Each attempt starts from the `guess`, or else from zero.
    pub fn climb(
        &mut self,
        system: &mut System<'p>,
        guess: Option<&Vector<'p>>,
        status: &ProgressBar,
    ) -> Result<Climb<'p>> {
        let mut climb = Climb { attempts: Vec::new(), best: 0, x: system.b.zeros_like()?, has_no_solution: false };
        let mut has_pivoting_failed = false;
        for place in self.first..self.rungs.len() {
            let kind = self.rungs[place].kind;
            // The user's limit is for all attempts together.
            let spent: usize = climb.attempts.iter().map(|attempt| attempt.iterations).sum();
            let in_all = self.own_limit.map_or(MOST_ITERATIONS, |limit| limit.saturating_sub(spent));
            if in_all == 0 && !climb.attempts.is_empty() {
                break;
            }
            let is_on_trial = self.own_limit.is_none() && place + 1 < self.rungs.len();
            let budget = Budget { in_all, in_a_round: if is_on_trial { TRIAL } else { in_all } };
            let (attempt, x) = Attempt::run(system, self.solver(place), guess, budget, status)?;
            // An option that PETSc refuses is the user's to mend, and any other solver would meet it too.
            if let Err(cause) = &attempt.ending
                && climb.attempts.is_empty()
                && kind != Kind::Pivoting
            {
                return Err(cause.clone());
            }
            has_pivoting_failed |= kind == Kind::Pivoting && self.own_limit.is_none() && suggests_singularity(&attempt);
            if kind == Kind::LeastSquares && has_pivoting_failed && !attempt.is_good {
                climb.has_no_solution = attempt.accuracy.residual > BEYOND_ROUNDING && is_out_of_reach(system, &x)?;
            }
            climb.record(attempt, x);
            if climb.best().is_good {
                self.first = place;
                break;
            }
        }
        Ok(climb)
    }
}

/// Whether the residual of `x` is orthogonal to the range of A. It is then a left null vector along which b has a part.
fn is_out_of_reach<'p>(system: &mut System<'p>, x: &Vector<'p>) -> Result<bool> {
    let (mut r, _) = working_right_hand_side(system.scaling.as_ref(), system.a.residual(&system.b, x)?)?;
    r.view_mut()?.iter_mut().for_each(|entry| *entry = ComplexFloat::conj(*entry));
    let (a, mut image) = (system.scaling.as_ref().map_or(&system.a, |scaling| &scaling.matrix), r.zeros_like()?);
    a.multiply_transpose(&r, &mut image)?;
    let size_of_a = peak(&system.magnitudes.transposed_times(a, &mapped(&r, |_| 1.0)?)?)?;
    Ok(length(&image)? <= ORTHOGONAL * size_of_a * length(&r)?)
}

/// Behind a pivoting factorization, a flexible method fails on a singular matrix, but also by rounding.
fn suggests_singularity(Attempt { ending, failure, accuracy, .. }: &Attempt) -> bool {
    let has_factored = ending.is_ok() && failure.is_none_or(|cause| cause == PreconditionerFailure::ZeroPivot);
    has_factored && accuracy.residual.max(accuracy.row_scaled_residual) > BEYOND_ROUNDING
}

fn rungs_for(system: &System<'_>, world: Comm<'_>) -> Result<Vec<Rung>> {
    let (structure, is_alone) = (system.structure, world.size() == 1);
    let mut rungs = Vec::new();
    let mut add = |kind, options: &str| rungs.push(Rung { kind, options: options.to_owned() });
    // Gives a factorization of one rank's matrix, with options that begin with `-pc_`, to all ranks.
    let nested = |outer: &str, prefix: &str, options: &str| match is_alone {
        true => options.to_owned(),
        false => format!("-pc_type {outer} {}", options.replace("-pc_", &format!("-{prefix}_pc_"))),
    };
    if structure.has_full_diagonal {
        add(Kind::Iterative, if is_alone { "-pc_type ilu" } else { "-pc_type bjacobi" });
        if structure.why_not_definite().is_none() {
            add(Kind::Iterative, "-pc_type gamg");
        }
        let filled = "-pc_type ilu -pc_factor_levels 2 -pc_factor_mat_ordering_type rcm -pc_factor_shift_type nonzero";
        add(Kind::Iterative, &nested("asm", "sub", filled));
    } else {
        // It takes 1 for a zero on the diagonal, where an incomplete factorization would fail.
        add(Kind::Iterative, "-pc_type jacobi");
    }

    let lu = |package| format!("-pc_type lu -pc_factor_mat_solver_type {package}");
    if has_package("mumps") {
        // As if all ranks shared one machine. With a limit, MUMPS reports what does not fit.
        let megabytes = -world.max(-(available_memory().unwrap_or(0) as f64))? / 1.25e6 / world.size() as f64;
        let mumps = format!("{} -mat_mumps_icntl_14 100 -mat_mumps_icntl_23 {}", lu("mumps"), megabytes as usize);
        add(Kind::Pivoting, &mumps);
        add(Kind::Pivoting, &format!("{mumps} -mat_mumps_icntl_24 1"));
    } else if has_package("superlu_dist") {
        add(Kind::Pivoting, &lu("superlu_dist"));
    } else if let Some(package) =
        [("suitesparse", "umfpack"), ("superlu", "superlu")].iter().find(|known| has_package(known.0))
    {
        add(Kind::Pivoting, &nested("redundant", "redundant", &lu(package.1)));
    } else {
        let own = "-pc_type lu -pc_factor_nonzeros_along_diagonal 1e-10 -pc_factor_shift_type nonzero";
        add(Kind::Iterative, &nested("redundant", "redundant", own));
    }
    add(Kind::LeastSquares, "-pc_type none");
    Ok(rungs)
}
