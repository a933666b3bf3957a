//! Every tuned number of the methods, of recycling, of the guess, of the chooser and of packing, each with its reason.
//!
//! A change to one of them is judged on the survey in `testbed`. Numbers that describe a processor, such as the size of a
//! tile, affect no iterate and stand beside their kernels.

/// Cancellation and rounding errors.
pub mod rounding {
    /// A vector *cancels* if it is this many times longer than what is new in it. A length by Pythagoras then errs by
    /// 10⁶ ε, and its image under A by 10³ ε, which is what a tolerance of 1e-9 can bear on a matrix of condition 10⁴.
    pub const CANCELLATION: f64 = 1e3;
    /// A part below this share of a vector is not subtracted, so that its vector is not read. That is well within the
    /// √ε of orthogonality which keeps the iterates of the Lanczos process (Simon 1984).
    pub const NEGLIGIBLE: f64 = 1e-10;
    /// Rounding errors that have added up, over a long inner product or over a solve, stay below this multiple of one.
    pub const ACCUMULATION: f64 = 1e3;
    /// What a projection or a product leaves of a vector is rounding error below this share of it.
    pub const OF_PROJECTION: f64 = 1e-12;
    /// A pivot of a QR factorization below this share of its column is rounding error, and dividing by it spoils x.
    pub const LEAST_PIVOT: f64 = 1e-14;
    /// Up to this length of b and down to its inverse, inner products have room for A and B at scales of 1e±100.
    pub const LONGEST_ORDINARY_B: f64 = 1e50;
}

/// The convergence test, and the check of the true residual.
pub mod stopping {
    /// A solve of up to this many iterations may be a smoother's.
    pub const SMOOTHING_ITERATIONS: usize = 10;
    /// A norm has clearly fallen, or risen, once it has changed by this factor.
    pub const CLEAR_CHANGE: f64 = 2.0;
    /// Lengths within this factor cannot be told apart, where one is a single sample of an error.
    pub const NOISE_MARGIN: f64 = 4.0;
    /// An operator whose error is this many times that of rounding is inexact: halfway, in digits, to finite differences.
    pub const INEXACT_OPERATOR: f64 = 1e4;
    /// The attainable accuracy is convergence only below this share of ‖b‖.
    pub const LARGEST_ATTAINED: f64 = 1e-3;
    /// The same for an inexact operator, whose inner solves may have a tolerance of 1e-2.
    pub const LARGEST_ATTAINED_INEXACTLY: f64 = 3e-2;
    /// A part of b outside the range is taken for rounding error below this share of it.
    pub const SURELY_IN_RANGE: f64 = 1e-10;
    /// In a natural norm, ⟨y, r⟩ counts as at least this share of ‖y‖ ‖r‖. A definite B of condition up to 4e12 has
    /// more (Kantorovich's inequality).
    pub const LEAST_COSINE: f64 = 1e-6;
    /// The natural norm of GCR may fall this many times further than ‖r‖ has. It vanishes where GCR merely stagnates.
    pub const NATURAL_LEAD: f64 = 30.0;
    /// A ‖B(r)‖ that is this many times further from its tolerance than ‖r‖ may be magnified rounding error.
    pub const SECOND_NORM_LAG: f64 = 100.0;
    /// B of one sample of the rounding error may be this many times shorter than B of another. A nearly singular B
    /// sees a single component of it, and the ratio of two such is below this in 49 cases of 50.
    pub const SPREAD_OF_NOISE: f64 = 30.0;
    /// A B and B A have the same eigenvalues. If A B stretches a random vector this many times more, rows differ in units.
    pub const LOPSIDED: f64 = 10.0;
    /// A true residual may exceed the tolerance of ‖B(r)‖ by this factor, which is not worth a restart.
    pub const SECOND_NORM_SLACK: f64 = 3.0;
}

/// The forecast of the iteration at which a solve ends.
pub mod forecast {
    /// The rate of convergence is taken from at most this many iterations, which is as far as anyone looks ahead.
    pub const MEMORY: usize = 8;
    /// A forecast of up to this many iterations may prove to be one.
    pub const NEAR_THE_END: usize = 6;
}

/// Null vectors of A.
pub mod null_space {
    /// The search finds at most this many. A free body has six rigid motions.
    pub const MOST_FOUND: usize = 6;
    /// So many steps of the power method find one to full accuracy, since B favours it by ten digits or more.
    pub const POWER_STEPS: usize = 2;
    /// A is Hermitian if ⟨v, A b⟩ and ⟨A v, b⟩ differ by less than this share of the products of the lengths.
    pub const HERMITIAN: f64 = 1e-13;
    /// CG begins to diverge once ‖r‖ is within this factor of a part of b that no x reaches.
    pub const NEAR_UNREACHABLE: f64 = 1e3;
    /// Below this cosine between B(r) and r, a null vector may make up most of B(r).
    pub const OBLIQUE: f64 = 1e-3;
}

/// The directions of FCG and GCR. A *defect* is the relative size of a product that vanishes in CG.
pub mod conjugacy {
    /// Up to this defect, A and B count as a symmetric linear pair. It lies above the errors of rounding and of finite
    /// differences, √ε, and far below any that slows CG.
    pub const SYMMETRIC: f64 = 1e-6;
    /// Beyond this defect, a recurrence no longer delivers what it predicts.
    pub const UNRELIABLE: f64 = 1e-4;
    /// Below this defect, semi-conjugate directions do better than the plain method even if the operator is inexact.
    pub const LARGE: f64 = 1e-2;
    /// A step that is off the minimum along its direction by its own length gains nothing. This is half of that.
    pub const FUTILE: f64 = 0.5;
    /// A method has stalled if its norm has not clearly fallen in this many windows or cycles.
    pub const PATIENCE: usize = 2;
    /// With a definite matrix, FCG waits this many times as long before it hands over. With CG on blocks at a high contrast,
    /// one solve in eleven fails without that, one in 28 with twice the patience, and one in 200 with this.
    pub const MORE_PATIENCE: usize = 8;
    /// A step of GCR stagnates if it removes less than this share of ‖r‖². The next B(r) would cancel against it.
    pub const LEAST_GAIN: f64 = 1e-6;
    /// The square of ‖B(r)‖/‖r‖ grows by more than this only if B does not fall with r, as one with a warm start.
    pub const MOST_RESPONSE_GROWTH: f64 = 1e6;
    /// A direction pays for its vector work while it makes up this share of the square of a new one, in the norm of A.
    pub const LEAST_SHARE: f64 = 1e-4;
    /// With fewer directions than this, the β would no longer show whether older ones pay.
    pub const SHORTEST_WINDOW: usize = 2;
}

/// Applying B to a predicted vector, while a reduction is in flight.
pub mod pipelining {
    /// A coefficient is predicted by the mean of this many latest values. That evens out the swings of a rough B.
    pub const AVERAGED_VALUES: usize = 5;
    /// Predicting β too high errs by more than predicting it too low. This saves a tenth of the waits with rough blocks.
    pub const DAMPING: f64 = 0.75;
    /// The relative error that a recurred vector may have. FCG keeps its rate under errors in B well below 1 (Notay
    /// 2000). For a method that minimizes ‖r‖ this is a share of what an iteration gains, which near stagnation is little.
    pub const MOST_ERROR: f64 = 0.25;
    /// Rounding errors in the images are amplified too, and stay in the gap between r and b − A x.
    pub const MOST_AMPLIFICATION: f64 = 30.0;
    /// With a linear B, a recurred u is replaced when the reduction shows it to be this far from B(r). Such drift can
    /// grow a thousandfold before the replacement takes effect.
    pub const MOST_DRIFT: f64 = 1e-12;
    /// The drift must also be this many times what the first u seemed to have, which is the error of B itself, as
    /// in single precision.
    pub const DRIFT_GROWTH: f64 = 100.0;
    /// B is first probed at this wait, so that short solves do not pay for a probe.
    pub const FIRST_PROBE: usize = 2;
    /// Later probes come this many times more rarely each, so that their cost stays a small share.
    pub const PROBE_SPACING: usize = 4;
    /// A probe is not repaid in fewer iterations.
    pub const PROBE_PAYBACK: usize = 8;
}

/// The blocks of the s-step methods.
pub mod blocks {
    /// Longer blocks save little more, and hold two vectors for each step.
    pub const LONGEST_AUTOMATIC: usize = 8;
    /// A block grows by at most this many steps at a time, since the steps after a poor prediction are wasted.
    pub const MOST_GROWTH: usize = 2;
    /// A block ends before a step that would amplify errors by more than this, as a vector that cancels does.
    pub const MOST_AMPLIFICATION: f64 = super::rounding::CANCELLATION;
    /// Blocks must keep the loss of orthogonality of FCG well within the √ε that CG can bear (Simon 1984).
    pub const HARMLESS_LOSS: f64 = 1e-9;
    /// Halving the blocks does not undo a loss, so only its further growth by this factor counts.
    pub const LOSS_GROWTH: f64 = 10.0;
}

/// What a solver keeps.
pub mod memory {
    /// A step from memory may be this many times longer than the correction that its residual would have needed before.
    pub const MOST_STEP_GROWTH: f64 = 10.0;
    /// A low limit on the iterations cuts a long history no further than to this, since a monitor may raise the limit.
    pub const ALWAYS_AFFORDABLE_HISTORY: usize = 200;
    /// What has been tried in vain is tried again after a rest, and each further rest is this many times longer.
    pub const BACK_OFF: usize = 4;
}

/// The recycled space.
pub mod recycling {
    /// More vectors than this save fewer iterations than they cost, in most trials on one node.
    pub const AUTOMATIC_SIZE: usize = 10;
    /// The eigenproblem of a longer history, at its cube, outweighs the vector work.
    pub const LONGEST_AUTOMATIC_HISTORY: usize = 100;
    /// FCG gathers this many directions for each vector that it keeps. Half as many leave later solves a tenth slower.
    pub const BATCH: usize = 2;
    /// Iterations differ by this share from one b to the next, so that a smaller gain is none.
    pub const NOISE: f64 = 0.05;
    /// A solve is clearly slower than another from this ratio on.
    pub const CLEARLY_SLOWER: f64 = 1.0 + 3.0 * NOISE;
    /// So many solves follow the first trial in vain under `auto`. The trial then adds a few percent to them.
    pub const FIRST_AUTOMATIC_REST: usize = 32;
    /// The same under a fixed size, where the user expects a gain.
    pub const FIRST_FIXED_REST: usize = 4;
    /// Rests stop growing after so many, so that a simulation that changes its character gets another trial.
    pub const MOST_BACK_OFFS: u32 = 4;
    /// A space whose step is refused in this many solves in a row is dropped.
    pub const MOST_REFUSALS: usize = 3;
    /// The norm of a solve that gains by its space may still stay level for this many iterations.
    pub const LONGEST_PLATEAU: usize = 60;
    /// In a long solve it may stay level for this share of the iterations.
    pub const PLATEAU_SHARE: f64 = 0.25;
    /// The images may put this share of the tolerance into the gap between r and b − A x.
    pub const SHARE_OF_TOLERANCE: f64 = 0.1;
    /// Yᴴ A B S still serves for new images whose Yᴴ S is this near the identity. It only ranks the vectors.
    pub const NEARLY_THE_SAME: f64 = 0.1;
    /// The flops for each entry of a product with A, and the least of an iteration: those of a 3D stencil.
    pub const STENCIL_FLOPS: f64 = 16.0;
    /// A preconditioner that reports no flops, as hypre's, is taken to have those of a multigrid cycle.
    pub const UNREPORTED_FLOPS: f64 = 150.0;
    /// An iteration of CG reads or writes a vector so many times.
    pub const PASSES_OF_CG: usize = 14;
    /// Each recycled vector adds so many passes to that: one for its β, and one each for p and s.
    pub const PASSES_OF_A_VECTOR: usize = 3;
}

/// Starting from earlier solutions.
pub mod guess {
    /// With eight solutions a time loop takes a quarter more iterations, and with more than twelve it gains little.
    pub const AUTOMATIC_SOLUTIONS: usize = 12;
    /// A solve to this tolerance or a looser one may be inside a preconditioner, which must not have a memory.
    pub const LOOSE_TOLERANCE: f64 = 1e-4;
    /// The guess pays if it saves this many iterations. It reads four vectors for each solution, and takes a product.
    pub const LEAST_SAVING: f64 = 0.5;
    /// A fit that explains less than this share of ‖b‖² is not worth a product.
    pub const LEAST_FIT: f64 = 0.25;
    /// So many solves follow a whole window of guesses in vain, which keeps the cost of the trials under a percent.
    pub const FIRST_REST: usize = 128;
    /// Rests stop growing after so many, as those of recycling do.
    pub const MOST_BACK_OFFS: u32 = 3;
    /// ‖B b‖ is measured anew after this many solves. In a time loop it changes little in so few.
    pub const REFERENCE_PERIOD: usize = 8;
    /// A b resembles the earlier ones if the guess leaves at most this share of it.
    pub const RESEMBLANCE: f64 = 0.1;
}

/// The type `pipeflex`.
pub mod chooser {
    /// A provisional plan is revised after this many iterations. The first sets B up, and the second touches new memory.
    pub const PROVISIONAL_ITERATIONS: usize = 3;
    /// The choice is revised after solves 2, 4, 8 and so on, and then once in this many. Each takes a reduction.
    pub const LONGEST_PERIOD: usize = 64;
    /// Another form must promise this share of the present one's time, so that noise changes nothing.
    pub const CLEARLY_FASTER: f64 = 0.95;
    /// A reduction is quick below this share of the time of A and B. One more in an iteration then hardly shows.
    pub const QUICK_REDUCTION: f64 = 0.02;
    /// From such a ratio of a reduction to the work on, only iterations count, and so many vectors are recycled. The
    /// default history has no room for more.
    pub const SLOW_REDUCTIONS: [(f64, usize); 2] = [(1.5, 10), (6.0, 15)];
    /// Such a ratio holds down to this share of it, so that noise does not rebuild the space.
    pub const HYSTERESIS: f64 = 0.5;
    /// Until it has run, a pipelined form is taken to overlap this share of its reductions: seven of eight.
    pub const EXPECTED_OVERLAP: f64 = 0.875;
    /// Until it has run, an s-step form is taken to wait for this share of a reduction: its blocks have five steps.
    pub const EXPECTED_BLOCK_WAIT: f64 = 0.2;

    /// The times of a form over those of the single-reduction one, as measured with ILU.
    #[derive(Clone, Copy)]
    pub struct Overheads {
        /// In A and B. It counts the iterations that predicting costs.
        pub applications: f64,
        pub vectors: f64,
    }

    pub const PIPEFCG: Overheads = Overheads { applications: 1.05, vectors: 1.3 };
    pub const PIPEFGMRES: Overheads = Overheads { applications: 1.05, vectors: 1.05 };
    pub const SSTEPFCG: Overheads = Overheads { applications: 1.05, vectors: 2.5 };
    /// A block of FGMRES reads its basis once for all its steps.
    pub const SSTEPFGMRES: Overheads = Overheads { applications: 1.03, vectors: 0.65 };
}

/// The packed copy of a sparse matrix.
pub mod packing {
    /// Packing costs about ten products, which so many quicker ones make up for.
    pub const PAYBACK: f64 = 30.0;
    /// After so many products, packing costs under 5% of the time so far even if none follows.
    pub const WRITTEN_OFF: usize = 150;
    /// Renewing a copy costs about one product, or two and a half if values have changed. So many make up for that.
    pub const PAYBACK_OF_RENEWAL: usize = 5;
    /// A matrix with fewer entries in a row gains nothing. Blocks off the diagonal are such.
    pub const LEAST_DENSITY: f64 = 1.5;
    /// Nor does one with fewer entries in all, whose product is over in half a microsecond.
    pub const LEAST_ENTRIES: usize = 1000;
    /// Nor does one with more places in its copy than this for each entry.
    pub const MOST_FILL: f64 = 2.0;
    /// A transposed product gains up to this many entries in a row. On longer rows a plain loop is as quick, or quicker.
    pub const MOST_TRANSPOSED_DENSITY: usize = 16;
    /// A step along a diagonal is quicker and smaller, so a slice may take one more such step for every so many.
    pub const STEPS_FOR_ONE_MORE: usize = 3;
    /// Each product hashes so many runs of the values, which is next to nothing beside the smallest packed matrix.
    pub const GLIMPSED_RUNS: usize = 4;
    /// A run has so many values: a whole row of a 3D stencil, with its diagonal entry.
    pub const GLIMPSED_LENGTH: usize = 30;
    /// The first so many iterations say little of the rate of convergence.
    pub const SETTLING: usize = 5;
}
