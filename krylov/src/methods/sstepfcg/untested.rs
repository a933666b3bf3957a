//! The steps of a block that x has taken, but whose iterates are yet to be tested. Their norms come with the next reduction.

use crate::basis::Window;
use crate::kernels::{Slot, Term};
use crate::policy::Norms;
use crate::scalar::Scalar;
use crate::settings::MOST_STEPS;
use crate::solve::{Flow, Solve};
use crate::space::{Dot, Space};

#[derive(Default)]
pub struct Untested {
    count: usize,
    /// ‖r‖² after each but the last.
    squares: [Dot; MOST_STEPS],
}

impl Untested {
    pub fn count(&self) -> usize {
        self.count
    }

    /// Takes note of a step that `r` is about to take.
    pub fn add_step<T: Scalar>(&mut self, space: &mut Space<'_, T>, r: Slot) {
        if self.count > 0 {
            self.squares[self.count - 1] = space.square(r);
        }
        self.count += 1;
    }

    /// Tests the iterates up to the present one, whose norms are the `last`. Where the solve halts, x and r go back.
    pub fn test<T: Scalar>(&mut self, solve: &mut Solve<'_, T>, window: &Window<T>, last: Flow<Norms>) -> Flow<()> {
        let count = std::mem::take(&mut self.count);
        let last = match last {
            Ok(norms) => norms,
            Err(halt) => {
                undo(solve, window, count);
                return Err(halt);
            }
        };
        for (i, square) in self.squares[..count].iter().enumerate() {
            let later = count - 1 - i;
            solve.count_iteration();
            if solve.task.is_observed {
                solve.publish_iterate(steps_back(window, later));
            }
            if later > 0
                && let Err(halt) = solve.test(last.scaled_to(solve.space.length(*square)))
            {
                undo(solve, window, later);
                return Err(halt);
            }
        }
        solve.test(last)
    }

    /// Tests them with a reduction of their own, if they are probably the last and ‖r‖ alone can show that.
    pub fn test_if_last<T: Scalar>(&mut self, solve: &mut Solve<'_, T>, window: &Window<T>) -> Flow<()> {
        let may_converge = solve.iteration() == 0 || solve.is_converging_within(self.count);
        let may_be_last = solve.tests_residual_alone() && may_converge || solve.remaining() <= self.count;
        if solve.residual_norm.needs_u() || !may_be_last {
            return Ok(());
        }
        let norms = solve.scaled_norms()?;
        self.test(solve, window, Ok(norms))
    }
}

/// What takes x back by the latest `count` steps.
fn steps_back<T: Scalar>(window: &Window<T>, count: usize) -> impl Iterator<Item = Term<T>> {
    window.steps().take(count).map(|step| (-step.alpha, *step.pair.vector))
}

fn undo<T: Scalar>(solve: &mut Solve<'_, T>, window: &Window<T>, count: usize) {
    solve.space.add(solve.x(), steps_back(window, count));
    solve.space.add(solve.r(), window.steps().take(count).map(|step| (step.alpha, *step.pair.image)));
}
