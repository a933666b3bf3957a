//! `pipeflex probe`: the reduction experiment of the paper's section 6.1, with the reduction as the solvers take it.

mod advice;
mod experiment;

use crate::answer::Answer;
use crate::values::duration;
use experiment::VALUES;
use pipeflex::mpi::topology::SimpleCommunicator;
use pipeflex::mpi::traits::Communicator;
use pipeflex::support::network::with_latency;
use pipeflex::{Error, Petsc, Result};
use serde_json::json;

#[derive(clap::Args)]
pub struct Arguments {
    /// How long your preconditioner and matrix product take together: 100us, 5ms [default: seven reductions]
    #[arg(long, value_name = "TIME", value_parser = duration)]
    work: Option<f64>,
    /// Trials of each experiment, of which the median counts
    #[arg(long, value_name = "N", default_value_t = 200, value_parser = clap::value_parser!(u16).range(1..))]
    trials: u16,
    /// Make each global reduction last this long, as on a large machine
    #[arg(long, value_name = "TIME", value_parser = duration)]
    latency: Option<f64>,
}

pub fn run(petsc: &Petsc, arguments: &Arguments) -> Result<Answer> {
    let world = petsc.world();
    if world.size() == 1 {
        return Err(Error::other(
            "one rank takes no global sums: run probe under mpirun, on as many ranks as you solve on",
        ));
    }
    let latency = arguments.latency.unwrap_or(0.0);
    let timings = with_latency(latency, || experiment::measure(petsc, arguments.work, arguments.trials.into())).0?;
    let is_first_of_node = SimpleCommunicator::world().split_shared(0).rank() == 0;
    let nodes = world.sum(u8::from(is_first_of_node).into())? as usize;
    let advice = advice::advise(&timings);
    let [options, general_options] =
        advice.methods.map(|method| format!("-ksp_type {method} {}", advice.settings).trim_end().to_owned());

    let rows = [
        ("sum", "blocking reduction", timings.blocking_sum),
        ("non_blocking_sum", "non-blocking reduction, MPI's default", timings.default_sum),
        ("solver_sum", "non-blocking reduction, pipeflex's", timings.solver_sum),
        ("work", "work", timings.work),
        ("blocking", "work + blocking reduction", timings.work_and_blocking),
        ("non_blocking", "work + MPI's default", timings.work_and_default),
        ("non_blocking_tested", "work + pipeflex's", timings.work_and_solver),
        ("non_blocking_opaque", "the same, without PETSc calls", timings.opaque_and_solver),
    ];
    let [unaided, hidden, hidden_if_opaque] =
        [timings.work_and_default, timings.work_and_solver, timings.opaque_and_solver].map(|both| timings.hidden(both));
    let emulation = if arguments.latency.is_some() { ", with emulated latency" } else { "" };
    let mut text =
        format!("A reduction of {VALUES} values over {} ranks on {nodes} node(s){emulation}\n", world.size());
    text += &format!("pipeflex reduces by {}, with progress from {}\n\n", timings.algorithm, timings.driver);
    text += &format!("{:<38} {:>12} {:>12}\n", "µs over the ranks", "min", "max");
    text.extend(
        rows.map(|(_, label, time)| format!("{label:<38} {:>12.2} {:>12.2}\n", time.min * 1e6, time.max * 1e6)),
    );
    text += &format!(
        "\nThis MPI hides {:.0}% of the reduction by itself. pipeflex hides {:.0}%, or {:.0}% without PETSc calls.\n",
        100.0 * unaided,
        100.0 * hidden,
        100.0 * hidden_if_opaque
    );
    text += &format!("{}\n\nRecommended for this much work (see --work):\n", advice.reason);
    text += &format!("  Hermitian definite   {options}\n  any other matrix     {general_options}\n");

    let seconds: serde_json::Map<_, _> =
        rows.iter().map(|(key, _, time)| (key.to_string(), json!({ "min": time.min, "max": time.max }))).collect();
    let json = json!({
        "ranks": world.size(),
        "nodes": nodes,
        "values": VALUES,
        "emulated_latency_seconds": latency,
        "seconds": seconds,
        "seconds_per_flop": timings.seconds_per_flop,
        "hidden_share_unaided": unaided,
        "hidden_share": hidden,
        "hidden_share_opaque": hidden_if_opaque,
        "algorithm": timings.algorithm,
        "progress": timings.driver,
        "recommended_options": { "definite": options, "general": general_options },
    });
    Ok(Answer { text, json, converged: true })
}
