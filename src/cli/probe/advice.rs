//! What the probe's timings recommend, by the rule of the type `pipeflex`.

use super::experiment::Timings;
use pipeflex_krylov::{Choice, Family, Form, TYPES, Times};

/// The vector work of FCG beside that of the preconditioner and the matrix product, as with ILU.
const VECTOR_SHARE: f64 = 0.1;
/// Hiding counts as working if it removes this share of the reduction.
const WORKS: f64 = 0.5;

pub struct Advice {
    /// For a Hermitian definite matrix, and for any other.
    pub methods: [&'static str; 2],
    pub settings: &'static str,
    pub reason: &'static str,
}

pub fn advise(timings: &Timings) -> Advice {
    let (reduction, work) = (timings.blocking_sum.max, timings.work.max);
    let forms = [Family::Fcg, Family::Fgmres].map(|family| {
        let mut choice = Choice::default();
        choice.observe_exposure(Form::Pipelined, 1.0 - timings.hidden(timings.work_and_solver));
        choice.make(family, Times { reduction, applications: work, vectors: VECTOR_SHARE * work });
        (family, choice.form())
    });
    let name = |chosen| {
        TYPES.iter().find(|listed| (listed.family(), listed.form()) == chosen).map_or("", |listed| listed.name)
    };
    let (settings, reason) = match forms[0].1 {
        Form::SingleReduction => ("", "A reduction costs less beside this work than hiding or sharing it would."),
        Form::SStep => ("", "Too little of a reduction is hidden behind this work, so it pays to take fewer of them."),
        Form::Pipelined if timings.hidden(timings.opaque_and_solver) < WORKS => ("", NEEDS_CALLS),
        Form::Pipelined => {
            (if timings.driver == "thread" { THREAD } else { "" }, "The reduction is hidden behind any work.")
        }
    };
    Advice { methods: forms.map(name), settings, reason }
}

const THREAD: &str = "-ksp_pipeflex_progress thread";
const NEEDS_CALLS: &str = "The reduction is hidden behind work that calls PETSc. For a preconditioner that does not, \
                           probe again with -ksp_pipeflex_progress thread.";

#[cfg(test)]
mod tests {
    use super::super::experiment::Spread;
    use super::*;

    fn advice(sum: f64, [exposed, exposed_if_opaque]: [f64; 2], driver: &str) -> (&'static str, &'static str) {
        let time = |seconds| Spread { min: seconds, max: seconds };
        let advice = advise(&Timings {
            seconds_per_flop: 0.0,
            blocking_sum: time(sum),
            default_sum: time(sum),
            solver_sum: time(sum),
            work: time(1.0),
            work_and_blocking: time(1.0 + sum),
            work_and_default: time(1.0 + sum),
            work_and_solver: time(1.0 + exposed),
            opaque_and_solver: time(1.0 + exposed_if_opaque),
            algorithm: String::new(),
            driver: driver.into(),
        });
        (advice.methods[0], advice.settings)
    }

    #[test]
    fn the_advice_follows_the_timings() {
        assert_eq!(advice(0.01, [0.0, 0.0], "events"), ("cgfcg", ""));
        assert_eq!(advice(3.0, [2.0, 2.0], "events"), ("sstepfcg", ""));
        assert_eq!(advice(0.5, [0.5, 0.5], "none"), ("sstepfcg", ""));
        assert_eq!(advice(0.5, [0.0, 0.4], "events"), ("pipefcg", ""));
        assert_eq!(advice(0.5, [0.0, 0.0], "thread"), ("pipefcg", THREAD));
    }
}
