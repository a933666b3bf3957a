//! The rule by which the type `pipeflex` chooses a form and a recycled space. The times come from the caller.

use crate::settings::Recycle;
use crate::types::{Family, Form};

/// Another form must promise this share of the present one's time, so that noise changes nothing.
const CLEARLY_FASTER: f64 = 0.95;
/// From such a ratio of a reduction to the work, and down to half of it again, only iterations count, and so many
/// vectors are recycled. The default history has no room for more.
const SLOW: [(f64, usize); 2] = [(1.5, 10), (6.0, 15)];

/// The time in A and B and that in vector work, over those of the single-reduction form, as measured with ILU. The first
/// has the iterations that guessing costs. A block of FGMRES reads its basis once for all its steps.
fn overheads(family: Family, form: Form) -> [f64; 2] {
    match (form, family) {
        (Form::SingleReduction, _) => [1.0, 1.0],
        (Form::Pipelined, Family::Fgmres) => [1.05, 1.05],
        (Form::Pipelined, _) => [1.05, 1.3],
        (Form::SStep, Family::Fgmres) => [1.03, 0.65],
        (Form::SStep, _) => [1.05, 2.5],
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
    fn time(&self, family: Family, form: Form) -> f64 {
        let (Times { reduction, applications, vectors }, [of_applications, of_vectors]) =
            (self.times, overheads(family, form));
        let exposed = match (form, self.exposed[form as usize]) {
            (Form::SingleReduction, _) => 1.0,
            (Form::Pipelined, seen) => seen.unwrap_or(0.0).max(1.0 - 0.875 * (applications / reduction).min(1.0)),
            (Form::SStep, seen) => seen.unwrap_or(0.2),
        };
        of_applications * applications + of_vectors * vectors + exposed * reduction
    }

    /// Takes note of the share of a reduction that an iteration of `form` waited for.
    pub fn observe_exposure(&mut self, form: Form, share: f64) {
        self.exposed[form as usize] = Some(share.clamp(0.0, 1.0));
    }

    /// Takes the fastest form for these times.
    pub fn make(&mut self, family: Family, times: Times) {
        self.times = times;
        let holds =
            |k: &usize| times.reduction > SLOW[*k].0 * times.work() * if *k < self.slowness { 0.5 } else { 1.0 };
        self.slowness = (0..SLOW.len()).take_while(holds).count();
        let (forms, time) = ([Form::SingleReduction, Form::Pipelined, Form::SStep], |form| self.time(family, form));
        let fastest = forms.into_iter().min_by(|&a, &b| time(a).total_cmp(&time(b))).unwrap_or(self.form);
        if time(fastest) < CLEARLY_FASTER * time(self.form) {
            self.form = fastest;
        }
    }

    /// The same after a solve in the chosen form, of which an iteration took these times, and had to `wait` for so long.
    pub fn revise(&mut self, family: Family, Times { reduction, applications, vectors }: Times, wait: f64) {
        let [of_applications, of_vectors] = overheads(family, self.form);
        self.observe_exposure(self.form, wait / reduction);
        self.make(
            family,
            Times { reduction, applications: applications / of_applications, vectors: vectors / of_vectors },
        );
    }

    pub fn recycle(&self) -> Recycle {
        SLOW[..self.slowness].last().map_or(Recycle::Automatic, |&(_, count)| Recycle::Vectors(count))
    }
}

#[cfg(test)]
mod tests {
    use super::Family::{Fcg, Fgmres};
    use super::Form::{Pipelined, SStep, SingleReduction};
    use super::{Choice, Recycle, Times, overheads};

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
            let [applications, vectors] = overheads(Fcg, choice.form);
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
