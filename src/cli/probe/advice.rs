//! What the probe's timings recommend.

use super::experiment::Timings;

/// A sum below this share of the work is not worth hiding: pipelining has more vector work, and can cost iterations.
const NEGLIGIBLE: f64 = 0.05;
/// Beyond this share, one sum for several iterations beats one that is hidden behind each.
const LONG: f64 = 1.0;
/// Hiding counts as working if it removes this share of the sum.
const WORKS: f64 = 0.5;

pub struct Advice {
    /// For a Hermitian definite matrix, and for any other.
    pub methods: [&'static str; 2],
    pub settings: &'static str,
    pub reason: &'static str,
}

pub fn advise(timings: &Timings) -> Advice {
    let (sum, work) = (timings.blocking_sum.max, timings.work.max);
    let hides = |both| timings.hidden(both) >= WORKS;
    let (waiting, pipelined) = (["cgfcg", "cgfgmres"], ["pipefcg", "pipefgmres"]);
    let (methods, settings, reason) = if sum < NEGLIGIBLE * work {
        (waiting, "", "A sum costs next to nothing beside this work.")
    } else if sum > LONG * work {
        (["sstepfcg", "sstepfgmres"], "", "A sum lasts longer than this work, so it pays to take fewer of them.")
    } else if !hides(timings.work_and_solver) {
        (waiting, "", "Little of a sum is hidden. On one node it is work for the processors, not a wait.")
    } else if hides(timings.opaque_and_solver) {
        (pipelined, if timings.driver == "thread" { THREAD } else { "" }, "The sum is hidden behind any work.")
    } else {
        (pipelined, "", NEEDS_CALLS)
    };
    Advice { methods, settings, reason }
}

const THREAD: &str = "-ksp_pipeflex_progress thread";
const NEEDS_CALLS: &str = "The sum is hidden behind work that calls PETSc. For a preconditioner that does not, \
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
        assert_eq!(advice(0.5, [0.5, 0.5], "none"), ("cgfcg", ""));
        assert_eq!(advice(0.5, [0.0, 0.4], "events"), ("pipefcg", ""));
        assert_eq!(advice(0.5, [0.0, 0.0], "thread"), ("pipefcg", THREAD));
    }
}
