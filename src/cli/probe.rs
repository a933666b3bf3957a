//! `pipeflex probe`: the reduction experiment of the paper's section 6.1.

use crate::Answer;
use crate::arguments::duration;
use crate::support::network::with_latency;
use crate::support::timing::median;
use pipeflex::mpi;
use pipeflex::mpi::collective::SystemOperation;
use pipeflex::mpi::topology::SimpleCommunicator;
use pipeflex::mpi::traits::{Communicator, CommunicatorCollectives};
use pipeflex::{Comm, Error, Petsc, Result};
use serde_json::json;

use std::hint::black_box;
use std::time::Instant;

pub const VALUES: usize = 32;
const WARM_UPS: usize = 5;
/// By default the work lasts this many sums, as in the paper, but long enough to be timed.
const WORK_IN_SUMS: f64 = 7.0;
const LEAST_WORK: f64 = 20e-6;
const WORK_ARRAY: usize = 256;

const ADVICE: &str = "\
To hide more, let MPI progress in the background, and leave it a core:
  MPICH, MVAPICH   MPIR_CVAR_ASYNC_PROGRESS=1
  Cray MPICH       MPICH_ASYNC_PROGRESS=1
  Intel MPI        I_MPI_ASYNC_PROGRESS=1
  Open MPI         an offloaded collective component, such as --mca coll_ucc_enable 1 or coll_hcoll_enable 1
";

#[derive(clap::Args)]
pub struct Arguments {
    /// How long the local work lasts: 100us, 5ms [default: seven sums]
    #[arg(long, value_name = "TIME", value_parser = duration)]
    work: Option<f64>,
    /// Trials of each experiment, of which the median counts
    #[arg(long, value_name = "N", default_value_t = 200, value_parser = clap::value_parser!(u16).range(1..))]
    trials: u16,
    /// Make each global sum last this long, as on a large machine
    #[arg(long, value_name = "TIME", value_parser = duration)]
    latency: Option<f64>,
}

/// The seconds of the quickest and of the slowest rank.
#[derive(Clone, Copy)]
struct Spread {
    min: f64,
    max: f64,
}

/// Aligned, so that its speed does not depend on where it lands.
#[repr(align(64))]
struct WorkArray([f64; WORK_ARRAY]);

#[inline(never)]
fn work(rounds: usize) {
    let mut values = WorkArray([1.0; WORK_ARRAY]);
    for _ in 0..rounds {
        black_box(&mut values.0).iter_mut().for_each(|value| *value = *value * 0.5 + 0.5);
    }
}

fn sum(ranks: &SimpleCommunicator) {
    ranks.all_reduce_into(&[1.0; VALUES][..], &mut [0.0; VALUES][..], SystemOperation::sum());
}

/// With `tests`, MPI is called as the solvers call it: after the start, and once amid the work.
fn overlapped(ranks: &SimpleCommunicator, rounds: usize, tests: bool) {
    let (mine, mut total) = ([1.0; VALUES], [0.0; VALUES]);
    mpi::request::scope(|scope| {
        let mut request =
            Some(ranks.immediate_all_reduce_into(scope, &mine[..], &mut total[..], SystemOperation::sum()));
        for part in [rounds / 2, rounds - rounds / 2] {
            if tests {
                request = request.and_then(|request| request.test().err());
            }
            work(part);
        }
        request.map(|request| request.wait());
    });
}

fn measure(world: Comm<'_>, ranks: &SimpleCommunicator, trials: u16, experiment: impl Fn()) -> Result<Spread> {
    let (mut least, mut most) = (Vec::new(), Vec::new());
    for _ in 0..WARM_UPS + usize::from(trials) {
        ranks.barrier();
        let start = Instant::now();
        experiment();
        let seconds = start.elapsed().as_secs_f64();
        least.push(-world.max(-seconds)?);
        most.push(world.max(seconds)?);
    }
    Ok(Spread { min: median(least.split_off(WARM_UPS)), max: median(most.split_off(WARM_UPS)) })
}

fn node_count(world: Comm<'_>, ranks: &SimpleCommunicator) -> Result<usize> {
    let is_first_of_node = ranks.split_shared(0).rank() == 0;
    Ok(world.sum(u8::from(is_first_of_node).into())? as usize)
}

pub fn run(petsc: &Petsc, arguments: &Arguments) -> Result<Answer> {
    if petsc.world().size() == 1 {
        return Err(Error::other(
            "one rank takes no global sums: run probe under mpirun, on as many ranks as you solve on",
        ));
    }
    with_latency(arguments.latency.unwrap_or(0.0), || probe(petsc.world(), arguments)).0
}

fn probe(world: Comm<'_>, arguments: &Arguments) -> Result<Answer> {
    const CALIBRATION_ROUNDS: usize = 2000;
    let ranks = SimpleCommunicator::world();
    let time = |experiment: &dyn Fn()| measure(world, &ranks, arguments.trials, experiment);
    let sum_alone = time(&|| sum(&ranks))?;
    let round = time(&|| work(CALIBRATION_ROUNDS))?.max / CALIBRATION_ROUNDS as f64;
    let rounds = (arguments.work.unwrap_or(LEAST_WORK.max(WORK_IN_SUMS * sum_alone.max)) / round) as usize;
    let work_alone = time(&|| work(rounds))?;
    let blocking = time(&|| {
        sum(&ranks);
        work(rounds);
    })?;
    let (untested, tested) =
        (time(&|| overlapped(&ranks, rounds, false))?, time(&|| overlapped(&ranks, rounds, true))?);
    let hidden = |both: Spread| (1.0 - (both.max - work_alone.max) / sum_alone.max).clamp(0.0, 1.0);

    let rows = [
        ("sum", "sum alone", sum_alone),
        ("work", "work alone", work_alone),
        ("blocking", "work + blocking sum", blocking),
        ("non_blocking", "work + non-blocking sum", untested),
        ("non_blocking_tested", "the same, with MPI_Test", tested),
    ];
    let nodes = node_count(world, &ranks)?;
    let emulation = if arguments.latency.is_some() { ", with emulated latency" } else { "" };
    let mut text = format!("A sum of {VALUES} values over {} ranks on {nodes} node(s){emulation}\n\n", world.size());
    text += &format!("{:<24} {:>12} {:>12}\n", "µs over the ranks", "min", "max");
    text.extend(
        rows.map(|(_, label, time)| format!("{label:<24} {:>12.2} {:>12.2}\n", time.min * 1e6, time.max * 1e6)),
    );
    text += &format!(
        "\nThis MPI hides {:.0}% of the sum by itself, and {:.0}% when called as pipeflex calls it.\n",
        100.0 * hidden(untested),
        100.0 * hidden(tested)
    );
    if hidden(tested) < 0.5 {
        if nodes == 1 {
            text += "On one node a sum is work for the processors, so there is little to hide. Probe several nodes.\n";
        }
        text += ADVICE;
    }
    let seconds: serde_json::Map<_, _> =
        rows.iter().map(|(key, _, time)| (key.to_string(), json!({ "min": time.min, "max": time.max }))).collect();
    let json = json!({
        "ranks": world.size(),
        "nodes": nodes,
        "values": VALUES,
        "emulated_latency_seconds": arguments.latency.unwrap_or(0.0),
        "seconds": seconds,
        "seconds_per_flop": round / (2 * WORK_ARRAY) as f64,
        "hidden_share_unaided": hidden(untested),
        "hidden_share": hidden(tested),
    });
    Ok(Answer { text, json, converged: true })
}
