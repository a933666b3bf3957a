//! The rule by which the type `pipeflex` chooses a form and a recycled space. The times come from the caller.

use crate::settings::Recycle;
use crate::types::Form;

/// Another form must promise this share of the present one's time, so that noise changes nothing.
const CLEARLY_FASTER: f64 = 0.92;
/// From such a ratio of a reduction to the work, and down to half of it again, only iterations count, and so many
/// vectors are recycled. The default history has no room for more.
const SLOW: [(f64, usize); 2] = [(1.5, 10), (6.0, 15)];

/// The work of an iteration over that of the single-reduction form, with the iterations that guessing costs.
fn overhead(form: Form) -> f64 {
    match form {
        Form::SingleReduction => 1.0,
        Form::Pipelined => 1.1,
        Form::SStep => 1.3,
    }
}

/// Of a reduction, and of the rest of an iteration in the single-reduction form.
#[derive(Clone, Copy, Debug, Default)]
pub struct Times {
    pub reduction: f64,
    pub work: f64,
}

#[derive(Clone, Copy, Debug)]
pub struct Choice {
    pub form: Form,
    pub times: Times,
    /// How many of the ratios in `SLOW` hold.
    slowness: usize,
    /// For each form that has run, the share of a reduction that an iteration waited for.
    exposed: [Option<f64>; 3],
}

impl Default for Choice {
    fn default() -> Self {
        Self { form: Form::SingleReduction, times: Times::default(), slowness: 0, exposed: [None; 3] }
    }
}

impl Choice {
    /// The time of an iteration. Until a form has run, a pipelined one is taken to wait in one iteration of eight, and
    /// a block to have five steps.
    fn time(&self, form: Form) -> f64 {
        let Times { reduction, work } = self.times;
        let exposed = match (form, self.exposed[form as usize]) {
            (Form::SingleReduction, _) => 1.0,
            (Form::Pipelined, seen) => seen.unwrap_or(0.0).max(1.0 - 0.875 * (work / reduction).min(1.0)),
            (Form::SStep, seen) => seen.unwrap_or(0.2),
        };
        overhead(form) * work + exposed * reduction
    }

    /// Takes note of the time that an iteration of `form` waited for a `reduction`.
    pub fn observe_wait(&mut self, form: Form, wait: f64, reduction: f64) {
        self.exposed[form as usize] = Some((wait / reduction).clamp(0.0, 1.0));
    }

    /// Takes the fastest form for these times.
    pub fn make(&mut self, times: Times) {
        self.times = times;
        let holds = |k: &usize| times.reduction > SLOW[*k].0 * times.work * if *k < self.slowness { 0.5 } else { 1.0 };
        self.slowness = (0..SLOW.len()).take_while(holds).count();
        let forms = [Form::SingleReduction, Form::Pipelined, Form::SStep];
        let fastest = forms.into_iter().min_by(|&a, &b| self.time(a).total_cmp(&self.time(b))).unwrap_or(self.form);
        if self.time(fastest) < CLEARLY_FASTER * self.time(self.form) {
            self.form = fastest;
        }
    }

    /// The same after a solve in the chosen form, in which an iteration was `busy` and had to `wait` for so long.
    pub fn revise(&mut self, reduction: f64, busy: f64, wait: f64) {
        self.observe_wait(self.form, wait, reduction);
        self.make(Times { reduction, work: busy / overhead(self.form) });
    }

    pub fn recycle(&self) -> Recycle {
        SLOW[..self.slowness].last().map_or(Recycle::Automatic, |&(_, count)| Recycle::Vectors(count))
    }
}

#[cfg(test)]
mod tests {
    use super::Form::{Pipelined, SStep, SingleReduction};
    use super::{Choice, Recycle, Times};

    fn chosen(reduction: f64) -> Choice {
        let mut choice = Choice::default();
        choice.make(Times { reduction, work: 1.0 });
        choice
    }

    #[test]
    fn the_form_follows_the_ratio() {
        let forms = [0.0, 0.1, 0.4, 1.0, 2.0, 50.0].map(|reduction| chosen(reduction).form);
        assert_eq!(forms, [SingleReduction, SingleReduction, Pipelined, Pipelined, SStep, SStep]);
        assert!(chosen(1.0).recycle() == Recycle::Automatic && chosen(50.0).recycle() != Recycle::Automatic);
    }

    #[test]
    fn a_form_that_does_not_deliver_is_left_and_not_taken_again() {
        // Neither can MPI hide anything, nor do the blocks grow.
        let mut choice = chosen(1.0);
        let forms = [(); 5].map(|()| {
            choice.revise(1.0, super::overhead(choice.form), 1.0);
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
                choice.make(Times { reduction, work });
                changes += usize::from(choice.form != before);
            }
            assert!(changes <= 1, "{reduction}");
        }
    }
}
