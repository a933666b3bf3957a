//! The recurrences, one to a file. "The paper" is Sanan, Schnepp and May, *Pipelined, Flexible Krylov Subspace Methods*,
//! SIAM J. Sci. Comput. 38(5), 2016.
//!
//! In trouble a method steps down to a more exact form, and goes on with the directions that it has:
//!
//! ```text
//! sstepfcg ─► shorter blocks ─┐                       pipegcr ─► waiting ─► cggcr
//! pipefcg ─► waiting ─► cgfcg ┴─► fcg                 pipefgmres ─► waiting,  sstepfgmres ─► shorter blocks
//! ```

mod cgfcg;
mod cgfgmres;
mod cggcr;
mod fcg;
mod guesses;
mod lanczos;
mod pipefcg_pipegcr;
mod pipefgmres;
mod sstepfcg;
mod sstepfgmres;

use crate::basis::{Arnoldi, Column, Window};
use crate::policy::{BlockSize, Pace, Replacement, Safeguard};
use crate::pool::Pair;
use crate::recycler::Recycler;
use crate::scalar::Scalar;
use crate::settings::{Recycle, Settings, Steps};
use crate::solve::{Flow, Solve};
use crate::space::Dot;
use crate::types::{Family, Form};
use guesses::{ColumnGuesses, StepGuesses};
use lanczos::Lanczos;
use std::convert::Infallible;

#[derive(Default)]
pub struct Storage<T> {
    window: Window<T>,
    arnoldi: Arnoldi<T>,
    block: Vec<Pair>,
    pub recycler: Recycler<T>,
}

/// A method, with what it learns in a solve and keeps across restarts.
pub struct Method<'a, T> {
    settings: Settings<T>,
    window: &'a mut Window<T>,
    arnoldi: &'a mut Arnoldi<T>,
    /// The candidates of sstepfcg.
    block: &'a mut Vec<Pair>,
    pub recycler: &'a mut Recycler<T>,
    steps: StepGuesses<T>,
    columns: ColumnGuesses<T>,
    replacement: Replacement,
    /// The squared error that a probe of FGMRES has asked for, the length to hold it against, and its amplification.
    probe: Option<(Dot, f64, f64)>,
    block_size: BlockSize,
    lanczos: Lanczos,
}

impl<'a, T: Scalar> Method<'a, T> {
    pub fn new(
        mut settings: Settings<T>,
        has_fallback: bool,
        solve: &Solve<'_, T>,
        Storage { window, arnoldi, block, recycler }: &'a mut Storage<T>,
    ) -> Self {
        if (settings.form, settings.steps) == (Form::SStep, Steps::Fixed(1)) {
            settings.form = Form::SingleReduction;
        }
        if settings.recycle == Recycle::Automatic && solve.task.is_smoothing(solve.space.host.limits()) {
            settings.recycle = Recycle::Vectors(0);
        }
        window.configure(&settings);
        window.has_fallback = has_fallback;
        recycler.configure(&settings);
        Self {
            settings,
            window,
            arnoldi,
            block,
            recycler,
            steps: StepGuesses::default(),
            columns: ColumnGuesses::default(),
            replacement: Replacement::new(settings.refresh),
            probe: None,
            block_size: BlockSize::new(settings.steps, settings.history),
            lanczos: Lanczos::default(),
        }
    }

    /// Steps down to one exposed reduction for the rest of the solve. Guesses amplify the errors in the images under A.
    pub fn stop_guessing(&mut self) {
        if Safeguard::SingleReduction.is_on() {
            self.settings.form = Form::SingleReduction;
        }
    }

    pub fn gives_way(&self) -> bool {
        self.window.has_fallback && self.window.conjugacy.does_badly()
    }

    pub fn has_met_indefinite_operator(&self) -> bool {
        self.window.conjugacy.is_indefinite()
    }

    /// Iterates from the true residual until it is halted.
    pub fn run(&mut self, solve: &mut Solve<'_, T>) -> Flow<Infallible> {
        let Settings { family, form, history, happy_tolerance, .. } = self.settings;
        self.recycler.project(solve, family)?;
        if family == Family::Fgmres {
            self.recycler.lend_to_basis(self.arnoldi);
            let Err(halt) = self.arnoldi.open(solve, history, happy_tolerance).and_then(|()| match form {
                Form::SingleReduction => self.cgfgmres(solve),
                Form::Pipelined => self.pipefgmres(solve),
                Form::SStep => self.sstepfgmres(solve),
            });
            self.arnoldi.correct_solution(solve);
            self.recycler.take_from_basis(solve, self.arnoldi, &halt)?;
            self.arnoldi.close();
            self.probe = None;
            return Err(halt);
        }
        self.recycler.lend_to_window(self.window);
        let Err(halt) = match (family, form) {
            (_, Form::Pipelined) => self.pipefcg_or_pipegcr(solve),
            (Family::Gcr, _) => self.cggcr(solve, None),
            (_, Form::SingleReduction) => self.cgfcg(solve),
            (_, Form::SStep) => self.sstepfcg(solve),
        };
        self.block.clear();
        self.recycler.take_from_window(solve, self.window, &halt)?;
        self.window.clear();
        self.lanczos.restart();
        Err(halt)
    }

    /// Whether to work ahead of the next reduction. That is wasted if the solve ends `within` so many iterations.
    fn pace(&mut self, solve: &mut Solve<'_, T>, within: usize) -> Pace {
        // The published methods never wait to see whether they are done, and FGMRES with a shift never waits at all.
        match self.settings.shift {
            Some(_) if self.settings.family == Family::Fgmres => return Pace::Ahead,
            None if solve.is_converging_within(within) => return Pace::Wait,
            _ => {}
        }
        let pace = self.replacement.pace(|horizon| solve.iterations_left(horizon));
        solve.statistics.replacements += usize::from(pace != Pace::Ahead);
        pace
    }

    /// Finishes the reduction of FGMRES, and learns from each new column before `after_column` is called.
    fn orthonormalize(&mut self, solve: &mut Solve<'_, T>, mut after_column: impl FnMut(&Replacement)) -> Flow<()> {
        solve.reduce()?;
        if let Some((error, length, amplification)) = self.probe.take() {
            self.replacement.calibrate(solve.space.length(error) / length, amplification);
        }
        self.arnoldi.orthonormalize(solve, |Column { entries, gain, miss, amplification }| {
            if self.columns.is_informed() {
                self.replacement.observe_miss(miss);
            }
            self.columns.record(entries);
            self.replacement.observe_gain(gain);
            self.replacement.amplification = amplification;
            after_column(&self.replacement);
        })
    }

    /// Measures B against the latest columns of H, whose u has this `amplification`.
    fn probe_arnoldi(&mut self, solve: &mut Solve<'_, T>, amplification: f64) -> Flow<()> {
        self.probe = self.arnoldi.probe(&mut solve.space)?.map(|(error, length)| (error, length, amplification));
        Ok(())
    }
}
