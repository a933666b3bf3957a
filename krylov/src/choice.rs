//! The rule by which the type `pipeflex` chooses a form and a recycled space. The times come from the caller.

use crate::settings::Recycle;
use crate::tuning::chooser::{
    CLEARLY_FASTER, EXPECTED_BLOCK_WAIT, EXPECTED_OVERLAP, HYSTERESIS, Overheads, PIPEFCG, PIPEFGMRES, QUICK_REDUCTION,
    SLOW_REDUCTIONS, SSTEPFCG, SSTEPFGMRES,
};
use crate::types::{Family, Form};

/// GCR is taken to have those of FCG.
fn overheads(family: Family, form: Form) -> Overheads {
    match (form, family) {
        (Form::SingleReduction, _) => Overheads { applications: 1.0, vectors: 1.0 },
        (Form::Pipelined, Family::Fgmres) => PIPEFGMRES,
        (Form::Pipelined, _) => PIPEFCG,
        (Form::SStep, Family::Fgmres) => SSTEPFGMRES,
        (Form::SStep, _) => SSTEPFCG,
    }
}

/// Those of an iteration in the single-reduction form.
#[derive(Clone, Copy, Debug, Default)]
pub struct Times {
    pub reduction: f64,
    /// Of A and B.
    pub applications: f64,
    pub vectors: f64,
}

impl Times {
    pub fn work(&self) -> f64 {
        self.applications + self.vectors
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Choice {
    form: Form,
    times: Times,
    /// How many of the ratios in `SLOW_REDUCTIONS` hold.
    slowness: usize,
    /// The share of a reduction that an iteration of each form waited for, once it has run.
    exposed_when_pipelined: Option<f64>,
    exposed_in_blocks: Option<f64>,
}

impl Default for Choice {
    fn default() -> Self {
        Self {
            form: Form::SingleReduction,
            times: Times::default(),
            slowness: 0,
            exposed_when_pipelined: None,
            exposed_in_blocks: None,
        }
    }
}

impl Choice {
    pub fn form(&self) -> Form {
        self.form
    }

    /// Those that it was made for.
    pub fn times(&self) -> Times {
        self.times
    }

    pub fn recycle(&self) -> Recycle {
        SLOW_REDUCTIONS[..self.slowness].last().map_or(Recycle::Automatic, |&(_, count)| Recycle::Vectors(count))
    }

    /// Whether one more reduction in an iteration would hardly show.
    pub fn has_quick_reductions(&self) -> bool {
        self.times.reduction < QUICK_REDUCTION * self.times.applications
    }

    /// The time of an iteration.
    fn time(&self, family: Family, form: Form) -> f64 {
        let Times { reduction, applications, vectors } = self.times;
        let exposed = match form {
            Form::SingleReduction => 1.0,
            Form::Pipelined => {
                let hidden = EXPECTED_OVERLAP * (applications / reduction).min(1.0);
                self.exposed_when_pipelined.unwrap_or(0.0).max(1.0 - hidden)
            }
            Form::SStep => self.exposed_in_blocks.unwrap_or(EXPECTED_BLOCK_WAIT),
        };
        let overheads = overheads(family, form);
        overheads.applications * applications + overheads.vectors * vectors + exposed * reduction
    }

    /// Takes note of the share of a reduction that an iteration of `form` waited for.
    pub fn observe_exposure(&mut self, form: Form, share: f64) {
        let share = Some(share.clamp(0.0, 1.0));
        match form {
            Form::SingleReduction => {}
            Form::Pipelined => self.exposed_when_pipelined = share,
            Form::SStep => self.exposed_in_blocks = share,
        }
    }

    /// Takes the fastest form for these times.
    pub fn make(&mut self, family: Family, times: Times) {
        self.times = times;
        self.slowness = (0..SLOW_REDUCTIONS.len()).take_while(|&level| self.is_slow(level)).count();
        let time = |form| self.time(family, form);
        let forms = [Form::SingleReduction, Form::Pipelined, Form::SStep];
        let fastest = forms.into_iter().min_by(|&a, &b| time(a).total_cmp(&time(b))).unwrap_or(self.form);
        if time(fastest) < CLEARLY_FASTER * time(self.form) {
            self.form = fastest;
        }
    }

    /// Whether the ratio at this `level` of `SLOW_REDUCTIONS` holds.
    fn is_slow(&self, level: usize) -> bool {
        let (ratio, _) = SLOW_REDUCTIONS[level];
        let margin = if level < self.slowness { HYSTERESIS } else { 1.0 };
        self.times.reduction > ratio * self.times.work() * margin
    }

    /// The same after a solve in the chosen form, of which an iteration took these `times`, and had to `wait` for so long.
    pub fn revise(&mut self, family: Family, times: Times, wait: f64) {
        self.observe_exposure(self.form, wait / times.reduction);
        let overheads = overheads(family, self.form);
        let applications = times.applications / overheads.applications;
        let vectors = times.vectors / overheads.vectors;
        self.make(family, Times { applications, vectors, ..times });
    }
}

#[cfg(test)]
mod tests {
    use super::Family::{Fcg, Fgmres};
    use super::Form::{Pipelined, SStep, SingleReduction};
    use super::{Choice, Overheads, Recycle, Times, overheads};

    fn times(reduction: f64, work: f64) -> Times {
        Times { reduction, applications: 0.8 * work, vectors: 0.2 * work }
    }

    fn chosen(reduction: f64) -> Choice {
        let mut choice = Choice::default();
        choice.make(Fcg, times(reduction, 1.0));
        choice
    }

    #[test]
    fn the_form_follows_the_ratio() {
        let forms = [0.0, 0.1, 0.4, 1.0, 2.0, 50.0].map(|reduction| chosen(reduction).form);
        assert_eq!(forms, [SingleReduction, SingleReduction, Pipelined, Pipelined, SStep, SStep]);
        assert!(chosen(1.0).recycle() == Recycle::Automatic && chosen(50.0).recycle() == Recycle::Vectors(15));
        let mut choice = Choice::default();
        choice.make(Fgmres, Times { reduction: 1e-3, applications: 1.0, vectors: 1.0 });
        assert_eq!(choice.form, SStep);
    }

    #[test]
    fn a_form_that_does_not_deliver_is_left_and_not_taken_again() {
        // Neither can MPI hide anything, nor do the blocks grow.
        let mut choice = chosen(0.8);
        let forms = [(); 5].map(|()| {
            let Overheads { applications, vectors } = overheads(Fcg, choice.form);
            choice.revise(Fcg, Times { reduction: 0.8, applications: 0.8 * applications, vectors: 0.2 * vectors }, 0.8);
            choice.form
        });
        assert_eq!(forms, [SStep, SingleReduction, SingleReduction, SingleReduction, SingleReduction]);
    }

    #[test]
    fn noise_around_a_boundary_changes_the_form_once_at_most() {
        for reduction in (1..400).map(|k| 0.01 * f64::from(k)) {
            let (mut choice, mut changes) = (chosen(reduction), 0);
            for work in [1.05, 0.95].repeat(5) {
                let before = choice.form;
                choice.make(Fcg, times(reduction, work));
                changes += usize::from(choice.form != before);
            }
            assert!(changes <= 1, "{reduction}");
        }
    }
}
